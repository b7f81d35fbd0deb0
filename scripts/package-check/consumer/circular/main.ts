import assert from 'node:assert/strict';
import { createPool, selectOne } from 'pgstruct';
import { Author } from './author.js';
import { Post } from './post.js';

const pool = createPool();
const post = await selectOne(Post, pool, `SELECT 'Notes' AS title, ROW('Ada'::text, NULL::record[]) AS author`);
assert.ok(post.author instanceof Author);
assert.equal(post.author.name, 'Ada');
await pool.end();
console.log('round trip done');
