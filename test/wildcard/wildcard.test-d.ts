import { Fields, Wildcard } from 'pgstruct';

class Address {
  city!: string;
}
class User {
  id!: number;
  address!: Address;
  manager?: User | null;
}
class Post {
  id!: number;
  title?: string;
  createdAt!: Date;
  tags!: string[];
  author!: User | null;
  publish(): void {}
}

Fields(Post) satisfies string[];
Wildcard(Post, 'p') satisfies string;
Wildcard(Post, { from: 'p', joined: { author: 'u', 'author.manager': 'm' }, omit: ['title', 'author.address.city'] });
Wildcard(Post, { pick: ['id', 'createdAt', 'author', 'author.manager.manager.manager.manager.manager.id'] });

// @ts-expect-error: no such field
Wildcard(Post, { pick: ['titel'] });
// @ts-expect-error: a column's name is not a field's
Wildcard(Post, { omit: ['created_at'] });
// @ts-expect-error: a method is no field
Wildcard(Post, { pick: ['publish'] });
// @ts-expect-error: the joined class has no such field
Wildcard(Post, { pick: ['author.title'] });
// @ts-expect-error: an array has no fields
Wildcard(Post, { pick: ['tags.length'] });
// @ts-expect-error: a string cannot be joined
Wildcard(Post, { joined: { title: 't' } });
// @ts-expect-error: the class has nothing to join
Wildcard(Address, { joined: { city: 'c' } });
// @ts-expect-error: the option is from
Wildcard(Post, { alias: 'p' });
// @ts-expect-error: an instance is not a class
Wildcard(new Post());
