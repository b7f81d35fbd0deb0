import { Composite } from 'pgstruct';
import { Post } from './post.js';

export class Author {
  name!: string;
  @Composite(() => Post) posts!: Post[];
}
