import { Exclude, Expose, Transform, Type } from 'class-transformer';
import fc from 'fast-check';
import { bulkInsert, copyInsert, JSON_NULL, Json, mapClass, selectOne, selectValue, Table } from 'pgstruct';
import { beforeAll, describe, expect, test, vi } from 'vitest';
import { decoratorStorage } from '../../src/decorators/json/transformer.js';
import { useDatabase } from '../support/database.js';

vi.mock('../../src/decorators/json/transformer.js', { spy: true });

const db = useDatabase();

beforeAll(async () => {
  await db.pool.query('CREATE TABLE docs (body jsonb, bodies json[], label text)');
});

function holderOf(target) {
  class Doc {
    body;
  }
  return mapClass(Doc, { table: 'docs', fields: { body: Json(() => target) } });
}

async function read(target, json: string) {
  return (await selectOne(holderOf(target), db.pool, 'SELECT $1::text::jsonb AS body', [json])).body;
}

/** Writes by statement and by COPY, and gives what both stored. */
async function write(target, body) {
  await db.pool.query('DELETE FROM docs');
  await bulkInsert(holderOf(target), db.pool, [{ body }]);
  await copyInsert(holderOf(target), db.pool, [{ body }]);
  const { rows } = await db.pool.query('SELECT body::text FROM docs');
  expect(rows[1]).toEqual(rows[0]);
  return rows[0].body;
}

const written = async (target, body) => JSON.parse(await write(target, body));

class Font {
  @Expose({ name: 'pt' }) size = 12;
  @Exclude() cached?: string;
  @Expose() get large() {
    return this.size > 20;
  }
}
class Theme {
  color?: string;
  @Json(() => Font) fonts?: Font[];
  @Type(() => Font) title?: Font;
  @Type(() => Date) since?: Date;
  @Transform(({ value }) => value?.split(' '), { toClassOnly: true })
  @Transform(({ value }) => value?.join(' '), { toPlainOnly: true })
  tags?: string[];
  extra?: unknown;
}

describe('class-transformer holds both ways', () => {
  const stored = {
    color: 'red',
    fonts: [{ pt: 30, large: true }, null],
    title: { pt: 9, large: false },
    since: '2024-03-10T02:30:00.000Z',
    tags: 'a b',
    unknownToTheClass: { a_b: 1, aB: [2] },
  };

  test('what is read is written back as it was stored', async () => {
    const theme = await read(Theme, JSON.stringify(stored));
    expect(theme).toBeInstanceOf(Theme);
    expect(theme).toMatchObject({ fonts: [{ size: 30 }, null], since: new Date(stored.since), tags: ['a', 'b'] });
    expect([theme.fonts[0].constructor, theme.title.constructor]).toEqual([Font, Font]);
    theme.title.cached = 'excluded';
    expect(await written(Theme, theme)).toEqual(stored);
  });

  test('plain objects are written like instances, and are left as they were', async () => {
    const plain = Object.freeze({ fonts: [Object.freeze({ size: 30, cached: 'excluded' })], tags: ['a', 'b'] });
    expect(await written(Theme, plain)).toEqual({ fonts: [{ pt: 30, large: true }], tags: 'a b' });
    expect(await written(Font, [{ size: 1, cached: 'excluded' }])).toEqual([{ pt: 1, large: false }]);
  });

  test('so is an instance of another class with the same fields', async () => {
    class FontForm {
      size = 1;
      cached = 'excluded';
    }
    expect(await written(Font, new FontForm())).toEqual({ pt: 1, large: false });
  });

  test('an instance of a subclass is written by its own rules', async () => {
    class SecretTheme extends Theme {
      @Exclude() password = 'excluded';
    }
    expect(await written(Theme, new SecretTheme())).toEqual({});
  });

  test("mapClass takes class-transformer's decorators too", async () => {
    const Renamed = mapClass(class extends Theme {}, { fields: { color: Expose({ name: 'colour' }) } });
    expect((await read(Renamed, '{"colour": "red"}')).color).toBe('red');
    expect(await written(Renamed, { color: 'red' })).toEqual({ colour: 'red' });
  });

  test('a key that is not stored keeps its initial value', async () => {
    expect((await read(Font, '{}')).size).toBe(12);
  });

  test('arrays of objects become instances, and other values pass', async () => {
    expect(await read(Font, '[{"pt": 1}, [{}], 7]')).toEqual([expect.any(Font), [expect.any(Font)], 7]);
    expect(await read(Font, '"42"')).toBe('42');
    expect(await write(Font, '42')).toBe('"42"');
  });

  test('null is NULL, and JSON_NULL is JSON null', async () => {
    expect(await write(Font, null)).toBeNull();
    expect(await write(Font, JSON_NULL)).toBe('null');
  });

  test('each element of a json[] column is one value', async () => {
    @Table('docs')
    class Many {
      @Json(() => Font) bodies!: Font[];
    }
    const { rows } = await bulkInsert(Many, db.pool, [{ bodies: [{ size: 1 }, null] }], { returning: true });
    expect(rows[0].bodies).toStrictEqual([Object.assign(new Font(), { size: 1 }), null]);
  });

  test('an instance given as named parameters has its JSON fields written the same way', async () => {
    const doc = Object.assign(new (holderOf(Font))(), { body: new Font() });
    expect(await selectValue(db.pool, `SELECT @body::jsonb ->> 'pt'`, doc)).toBe('12');
  });
});

describe('keys that objects inherit', () => {
  const key = fc.constantFrom('constructor', '__proto__', 'toString', 'prototype', 'then', 'toJSON', 'size', 'child');
  const { json } = fc.letrec((tie) => ({
    json: fc.oneof({ maxDepth: 4 }, fc.constantFrom(null, 1, 'x'), fc.array(tie('json'), { maxLength: 2 }), tie('map')),
    map: fc.array(fc.tuple(key, tie('json')), { maxLength: 4 }).map(Object.fromEntries),
  }));
  class Tree {
    @Json(() => Tree) child?: Tree;
  }

  test('survive a read and a write, at any depth, and change no prototype', async () => {
    await fc.assert(
      fc.asyncProperty(key, json, json, async (name, value, child) => {
        const text = JSON.stringify({ [name]: value, child });
        const tree = await read(Tree, text);
        expect(Object.getPrototypeOf(tree)).toBe(Tree.prototype);
        const { rows } = await db.pool.query('SELECT $1::jsonb::text AS a, $2::jsonb::text AS b', [
          text,
          JSON.stringify(tree),
        ]);
        expect(rows[0].b).toBe(rows[0].a);
        expect(await write(Tree, tree)).toBe(rows[0].a);
      }),
      { numRuns: 60 },
    );
    expect(Object.keys(Object.prototype)).toEqual([]);
  });

  test('reach a @Transform under their own names', async () => {
    class Counts {
      @Transform(({ value }) => Object.keys(value).join(), { toClassOnly: true }) words;
    }
    expect((await read(Counts, '{"words": {"a": 1, "constructor": 2}}')).words).toBe('a,constructor');
  });

  test('are dropped where the class exposes only some keys', async () => {
    @Exclude()
    class Strict {
      @Expose() a;
    }
    expect(Object.keys(await read(Strict, '{"a": 1, "constructor": 2}'))).toEqual(['a']);
  });

  test('a typed Map keeps them, and a key that it would lose is an error', async () => {
    class Fonts {
      @Type(() => Font) @Reflect.metadata('design:type', Map) byName;
    }
    const fonts = await read(Fonts, '{"byName": {"constructor": {"pt": 1}}}');
    expect(await written(Fonts, fonts)).toEqual({ byName: { constructor: { pt: 1, large: false } } });
    await expect(read(Fonts, '{"byName": {"size": {}}}')).rejects.toThrow('leaves the key "size" out of a Map');
  });
});

describe('values that class-transformer alone would spoil', () => {
  test('toJSON is honoured, and a @Transform still sees the object', async () => {
    class Links {
      home = new URL('https://example.com/a');
      @Transform(({ value }) => value.pathname, { toPlainOnly: true }) path = new URL('https://example.com/b');
      #visits = 3;
      @Expose() get visits() {
        return this.#visits;
      }
    }
    expect(await written(Links, new Links())).toEqual({ home: 'https://example.com/a', path: '/b', visits: 3 });
  });

  test('a function field is not called', async () => {
    class Job {
      runs = 0;
      run = () => ++this.runs;
    }
    const job = new Job();
    expect(await written(Job, job)).toEqual({ runs: 0 });
    expect(job.runs).toBe(0);
  });

  test('an excluded field may lead in a circle', async () => {
    const font = new Font();
    font.cached = font;
    expect(await written(Font, font)).toEqual({ pt: 12, large: false });
  });

  const circular = new Theme();
  circular.extra = circular;
  test.each([
    ['a circle', circular],
    ['NaN', { extra: Number.NaN }],
    ['an invalid Date', { since: new Date(Number.NaN) }],
    ['a promise', { extra: Promise.resolve(1) }],
    ['a throwing @Transform', { tags: 7 }],
  ])('%s is an error with its row and field', async (_, body) => {
    await expect(write(Theme, body)).rejects.toMatchObject({ name: 'WriteError', rowIndex: 0, field: 'body' });
  });

  test('a @Transform that throws on a read is an error with its field', async () => {
    await expect(read(Theme, '{"tags": 7}')).rejects.toMatchObject({ name: 'ScanError', field: 'body' });
  });
});

test('@Json on a column that is not JSON is refused', async () => {
  @Table('docs')
  class Mislabelled {
    @Json() label!: unknown;
  }
  await expect(bulkInsert(Mislabelled, db.pool, [{ label: 'x' }])).rejects.toThrow('needs json or jsonb');
});

describe.each(['in reach', 'bundled away'])('a subclass is written without what it excludes, storage %s', (storage) => {
  beforeAll(() => {
    if (storage === 'in reach') return;
    vi.mocked(decoratorStorage).mockReturnValue(undefined);
    return () => void vi.mocked(decoratorStorage).mockReset();
  });

  class Account {
    name = 'a';
    @Expose() token = 't';
  }
  class Admin extends Account {
    @Exclude() password = 'p';
    @Exclude() override token = 'secret';
    @Type((help) => ({ a: Number })[help.object.name]) level = 1;
  }
  class Team {
    @Json(() => Account) members;
  }
  const admin = { name: 'a', level: 1 };

  test('in a field, an array, a Set and a Map', async () => {
    const membersOf = async (members) => (await written(Team, { members })).members;
    expect(await membersOf(new Admin())).toEqual(admin);
    expect(await membersOf([new Account(), [new Admin()]])).toEqual([{ name: 'a', token: 't' }, [admin]]);
    expect(await membersOf(new Set([new Admin()]))).toEqual([admin]);
    expect(await membersOf(new Map([['k', new Admin()]]))).toEqual({ k: admin });
  });

  test('in a Map for which no class is declared', async () => {
    expect(await written(Team, { other: new Map([['k', [new Admin()]]]) })).toEqual({ other: { k: [admin] } });
  });

  test('and without what its base excludes', async () => {
    @Exclude()
    class Guarded {
      @Expose() shown = 1;
      hidden = 2;
    }
    class Derived extends Guarded {}
    @Exclude()
    class Closed extends Account {
      @Expose() override name = 'c';
      key = 'k';
    }
    class Holder extends Team {
      @Json(() => Guarded) guarded;
    }
    expect(await written(Holder, { guarded: new Derived(), members: new Closed() })).toEqual({
      guarded: { shown: 1 },
      members: { name: 'c', token: 't' },
    });
  });
});

describe.each(['no decorator', 'a decorator'])("with %s of class-transformer's", (kind) => {
  const decorated = (target) => {
    if (kind === 'a decorator') Exclude()(target.prototype, 'unused');
    return target;
  };

  test.each(['"junk"', '""', '"infinity"', '{}', '1e20', '["2024-03-10", "junk"]'])(
    'a Date field refuses %s',
    async (json) => {
      class Event {
        @Json(() => Date) at;
      }
      const refusal = { code: 'INVALID_VALUE', message: expect.stringContaining('is no date') };
      await expect(read(decorated(Event), `{"at": ${json}}`)).rejects.toMatchObject(refusal);
      await expect(read(Date, json)).rejects.toMatchObject(refusal);
      expect((await read(Event, '{"at": [5, null]}')).at).toEqual([new Date(5), null]);
    },
  );

  test('a stored key that names an inherited getter is skipped', async () => {
    class Shape {
      side = 2;
      get area() {
        return this.side ** 2;
      }
    }
    class Square extends Shape {}
    class Tile extends Square {}
    class Floor {
      @Json(() => Tile) tiles;
    }
    const square = await read(decorated(Square), '{"area": 1, "side": 3}');
    const { tiles } = await read(decorated(Floor), '{"tiles": [{"area": 1, "side": 4}]}');
    expect([{ ...square }, square.area, { ...tiles[0] }, tiles[0].area]).toEqual([{ side: 3 }, 9, { side: 4 }, 16]);
  });
});

test("an inherited getter that is exposed comes back, also under class-transformer's @Type", async () => {
  class Shape {
    side = 2;
    @Expose({ name: 'size' }) get area() {
      return this.side ** 2;
    }
  }
  class Square extends Shape {}
  class Tile extends Shape {}
  class Floor {
    @Type(() => Square) square = new Square();
    @Type(() => Shape, { discriminator: { property: 'kind', subTypes: [{ name: 'tile', value: Tile }] } })
    tile = new Tile();
  }
  const { square, tile } = await read(Floor, await write(Floor, new Floor()));
  expect([square, tile]).toStrictEqual([new Square(), new Tile()]);
});
