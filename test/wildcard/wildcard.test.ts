import { Column, Embedded, Ignore, Joined, mapClass, Wildcard } from 'pgstruct';
import { describe, expect, test } from 'vitest';

class Team {
  id!: number;
}
class User {
  id!: number;
  fullName!: string;
  @Joined(() => Team) team!: Team;
  @Joined(() => User) manager!: User;
}
class Place {
  city!: string;
  zip!: string;
}
class Post {
  @Column('id') alias!: number;
  @Embedded(() => Place) place!: Place;
  @Column({ computed: true }) likes!: number;
  @Ignore() seen!: boolean;
  @Joined(() => User) author!: User;
}

const bare = (list: string) => list.replaceAll('"', '').split(',');

test('quotes every name', () => {
  class Odd {
    order!: number;
    @Column('we"ird') weird!: number;
  }
  expect(Wildcard(Odd)).toBe('"order","we""ird"');
  expect(Wildcard(Odd, 'a"b')).toBe('"a""b"."order","a""b"."we""ird"');
  expect(Wildcard(Post, { from: 'p', joined: { author: 'u' }, pick: ['alias', 'author.id'] })).toBe(
    '"p"."id","u"."id" AS "author.id"',
  );
});

const own = ['p.id', 'p.place_city', 'p.place_zip'];
const author = ['u.id AS author.id', 'u.full_name AS author.full_name'];

test.each([
  [undefined, ['id', 'place_city', 'place_zip']],
  [{}, ['id', 'place_city', 'place_zip']],
  ['p', [...own, 'author.id AS author.id', 'author.full_name AS author.full_name', 'team.id AS author.team.id']],
  [{ from: 'p', omit: ['author', 'likes'] }, own],
  [{ from: 'p', joined: { author: 'u' }, omit: ['author.team'] }, [...own, ...author]],
  [{ from: 'p', joined: { author: 'u', 'author.team': 't' } }, [...own, ...author, 't.id AS author.team.id']],
  [{ pick: ['place.zip', 'alias'] }, ['id', 'place_zip']],
  [{ pick: ['place'], omit: ['place.city'] }, ['place_zip']],
  [{ omit: ['place'] }, ['id']],
  [{ from: 'p', pick: ['alias'] }, ['p.id']],
  [{ pick: ['author.team'] }, ['team.id AS author.team.id']],
  [{ pick: ['author', 'author.id'], joined: { author: 'u' } }, [...author, 'team.id AS author.team.id']],
  [{ from: 'p', pick: ['alias'], joined: { author: 'u' }, omit: ['author.team'] }, ['p.id', ...author]],
  [{ pick: ['author.manager.id'], joined: { 'author.manager': 'm' } }, ['m.id AS author.manager.id']],
])('Wildcard(Post, %j)', (options, expected) => {
  expect(bare(Wildcard(Post, options))).toEqual(expected);
});

describe('classes joined in a circle', () => {
  class Employee {
    id!: number;
    @Joined(() => Employee) manager!: Employee;
    @Joined(() => Employee) mentor!: Employee;
  }

  test('end after one step', () => {
    expect(bare(Wildcard(Employee, 'e'))).toEqual(['e.id', 'manager.id AS manager.id', 'mentor.id AS mentor.id']);
  });

  test('go as deep as joined says', () => {
    const list = Wildcard(Employee, { from: 'e', joined: { 'manager.manager': 'top' }, omit: ['mentor'] });
    expect(bare(list)).toEqual(['e.id', 'manager.id AS manager.id', 'top.id AS manager.manager.id']);
  });

  test('are refused at once where every class joins every other', () => {
    const classes = Array.from({ length: 20 }, () => class {});
    for (const each of classes) {
      for (const [index, other] of classes.entries()) Joined(() => other)(each.prototype, `to${index}`);
      Column()(each.prototype, 'id');
      mapClass(each, { decoratedOnly: true });
    }
    expect(() => Wildcard(classes[0], 'c')).toThrow('which another table of the list has');
  });
});

test.each([
  [{ alias: 'p' }, 'Wildcard(Post) has no option "alias"'],
  ['', 'from must be a name'],
  [null, 'takes its options as an object'],
  [() => 'p', 'takes its options as an object'],
  [{ pick: 'alias' }, 'pick must be an array of field names'],
  [{ joined: { author: { from: 'u' } } }, 'joined must be an object with an alias for each join'],
  [{ pick: ['alais'] }, 'Post has no mapped field "alais". Did you mean "alias"?'],
  [{ omit: ['author.full_name'] }, 'User has no mapped field "full_name". Did you mean "fullName"?'],
  [{ pick: ['seen'] }, 'no mapped field "seen"'],
  [{ pick: ['likes'] }, 'which is computed'],
  [{ pick: [] }, 'has no column left'],
  [{ joined: { place: 'x' } }, 'not a @Joined field'],
  [{ joined: { 'author.team': 't' }, omit: ['author'] }, 'which omit leaves out'],
  ['author', 'the join author would take the alias "author"'],
  [{ from: 'p', joined: { 'author.manager': 'm' } }, 'the join author.manager.team would take the alias "team"'],
])('refuses %j', (options, message) => {
  expect(() => Wildcard(Post, options)).toThrow(
    expect.objectContaining({ code: 'INVALID_ARGUMENT', message: expect.stringContaining(message) }),
  );
});

test('the cache goes by what the options say now', () => {
  const options = { pick: ['id'] };
  expect(Wildcard(User, options)).toBe('"id"');
  options.pick.push('fullName');
  expect(Wildcard(User, options)).toBe('"id","full_name"');
  expect(Wildcard(Team, {})).toBe('"id"');
  expect(Wildcard(Team, '{}')).toBe('"{}"."id"');
  for (let index = 0; index < 600; index++) expect(Wildcard(Team, `t${index % 300}`)).toBe(`"t${index % 300}"."id"`);
});
