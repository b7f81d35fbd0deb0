import { Column, Composite, Embedded, Fields, Ignore, Joined, Json, mapClass, scanners, Table } from 'pgstruct';
import { describe, expect, test } from 'vitest';
import { mappingOf, valueAt } from '../../src/decorators/index.js';

class Geo {
  lat!: number;
}
class Address {
  city!: string;
  @Embedded(() => Geo) geo!: Geo;
}

describe('declarations', () => {
  @Table('users')
  class User {
    static count = 0;
    username!: string;
    @Column('id', { insertOnly: true }) alias!: string;
    @Column({ scanner: scanners.bigint, readOnly: true }) visits!: bigint;
    @Json(() => Geo, { name: 'where' }) place!: Geo;
    @Ignore() lastSeen?: Date;
    @Embedded(() => Address) address!: Address;
    @Embedded(() => Geo, { prefix: '' }) position!: Geo;
    @Joined(() => User) lineManager!: User;
    @Composite(() => Geo, { computed: true }) trail!: Geo[];
    greet = () => this.#secret;
    #secret = 'hello';
    get label() {
      return this.username;
    }
  }

  test('columns come in declaration order, without ignored, computed, joined, static or private members', () => {
    expect(Fields(User)).toEqual(['username', 'id', 'visits', 'where', 'address_city', 'address_geo_lat', 'lat']);
  });

  test('the mapping holds what was declared', () => {
    const { columns, embedded, joins } = mappingOf(User);
    expect(columns[1]).toMatchObject({ field: 'alias', insertOnly: true, readOnly: false });
    expect(columns[2]).toMatchObject({ scanner: scanners.bigint, readOnly: true });
    expect(columns[3].json.target()).toBe(Geo);
    expect(columns[5]).toMatchObject({ field: 'address.geo.lat', path: ['address', 'geo', 'lat'] });
    expect(columns[7]).toMatchObject({ name: 'trail', computed: true, readOnly: true });
    expect(embedded.map(({ path }) => path.join('.'))).toEqual(['address', 'address.geo', 'position']);
    expect(joins.map(({ name, target }) => [name, target()])).toEqual([['line_manager', User]]);
  });

  test('it is worked out once, and nobody can change it', () => {
    expect(mappingOf(User)).toBe(mappingOf(User));
    expect(() => mappingOf(User).columns.pop()).toThrow(TypeError);
    expect(() => Object.assign(mappingOf(User).columns[0], { name: 'x' })).toThrow(TypeError);
    Fields(User).pop();
    expect(Fields(User)).toHaveLength(7);
  });

  test('a class without any decorator has columns and no table', () => {
    expect(Fields(Geo)).toEqual(['lat']);
    expect(mappingOf(Geo).table).toBeUndefined();
  });

  test('@Column goes with @Json in either order', () => {
    class Doc {
      @Column('a') @Json(() => Geo) first!: Geo;
      @Json({ insertOnly: true }) @Column('b') second!: unknown;
    }
    expect(mappingOf(Doc).columns).toMatchObject([
      { name: 'a', json: { target: expect.any(Function) } },
      { name: 'b', json: { target: undefined }, insertOnly: true },
    ]);
  });

  test('a decorated getter and setter are a column, after the fields', () => {
    class Account {
      #email = '';
      @Column()
      get email() {
        return this.#email;
      }
      set email(email) {
        this.#email = email;
      }
      id!: number;
    }
    expect(Fields(Account)).toEqual(['id', 'email']);
  });

  test('decoratedOnly maps decorated fields, whether or not the compiler defines them', () => {
    class Sparse {
      cache = new Map();
    }
    mapClass(Sparse, { decoratedOnly: true, fields: { id: Column(), fullName: Column(), gone: Ignore() } });
    expect(Fields(Sparse)).toEqual(['id', 'full_name']);
    expect(mappingOf(Sparse).table).toBeUndefined();
  });

  test('mapClass gives the class back, mapped', () => {
    const Tag = mapClass(
      class {
        alias;
        label;
      },
      { table: 'app.tags', fields: { alias: Column('id') } },
    );
    expect(Fields(Tag)).toEqual(['id', 'label']);
    expect(mappingOf(Tag).table).toEqual({ schema: 'app', name: 'tags' });
  });
});

describe('tables', () => {
  test.each([
    [['users'], undefined, 'users'],
    [['app.users'], 'app', 'users'],
    [['v1.users', { schema: 'app' }], 'app', 'v1.users'],
    [[], undefined, 'user_account'],
    [[{ schema: 'app' }], 'app', 'user_account'],
    [[undefined, { naming: 'preserve' }], undefined, 'UserAccount'],
  ])('@Table(...%j)', (args, schema, name) => {
    @Table(...args)
    class UserAccount {
      id!: number;
    }
    expect(mappingOf(UserAccount).table).toEqual({ schema, name });
  });
});

describe('inheritance', () => {
  @Table('things', { schema: 'app' })
  class Base {
    @Column('pk') id!: number;
    createdAt!: Date;
    @Ignore() note!: string;
  }
  class Plain extends Base {
    extra!: string;
    override id = 0;
  }
  @Table('specials')
  class Special extends Plain {
    own!: string;
    @Column('special_id') override id = 0;
    @Ignore() override createdAt = new Date(0);
    @Column() override note = '';
  }

  test('a subclass redeclares fields in place and never changes its base', () => {
    expect(Fields(Special)).toEqual(['special_id', 'note', 'extra', 'own']);
    expect(Fields(Plain)).toEqual(['pk', 'created_at', 'extra']);
    expect(Fields(Base)).toEqual(['pk', 'created_at']);
  });

  test('the table and each of its options are inherited until given again', () => {
    @Table({ schema: 'archive', naming: 'preserve' })
    class Archived extends Base {}
    @Table('other.things')
    class Elsewhere extends Archived {}
    expect([Plain, Special, Archived, Elsewhere].map((each) => mappingOf(each).table)).toEqual([
      { schema: 'app', name: 'things' },
      { schema: 'app', name: 'specials' },
      { schema: 'archive', name: 'things' },
      { schema: 'other', name: 'things' },
    ]);
    expect(Fields(Elsewhere)).toEqual(['pk', 'createdAt']);
    expect(Fields(Base)).toEqual(['pk', 'created_at']);
  });
});

test.each([
  [{ a: { b: 0 } }, ['a', 'b'], 0],
  [{ a: null }, ['a', 'b'], null],
  [{}, ['a', 'b'], undefined],
  [{}, ['constructor'], undefined],
  [{}, ['__proto__'], undefined],
  [JSON.parse('{"__proto__": 1}'), ['__proto__'], 1],
  [{ toString: 'own' }, ['toString'], 'own'],
])('valueAt(%j, %j) is %j', (row, path, value) => {
  expect(valueAt(row, path)).toBe(value);
});
