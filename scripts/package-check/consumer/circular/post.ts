import { Composite } from 'pgstruct';
import { Author } from './author.js';

type Related<T> = T;

export class Post {
  title!: string;
  @Composite(() => Author) author!: Related<Author>;
}
