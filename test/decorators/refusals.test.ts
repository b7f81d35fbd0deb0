import {
  Column,
  Composite,
  Embedded,
  Fields,
  Ignore,
  Joined,
  Json,
  MappingError,
  mapClass,
  scanners,
  Table,
  Wildcard,
} from 'pgstruct';
import { describe, expect, test } from 'vitest';

class Theme {
  color!: string;
}

function expectRefusal(action: () => unknown, message: string | RegExp) {
  expect(action).toThrow(MappingError);
  expect(action).toThrow(message);
}

/** Maps a fresh class with the fields `a` and `b`. */
function mapped(options: object) {
  class User {
    a;
    b;
  }
  return Wildcard(mapClass(User, options), 'u');
}

describe('options', () => {
  test.each([
    [Column({ readonly: true }), '@Column on User.a has no option "readonly". Did you mean "readOnly"?'],
    [Column({ primary: true }), 'It takes name, scanner, readOnly, insertOnly, computed.'],
    [Column({ toString: true }), 'has no option "toString"'],
    [Column({ computed: 'yes' }), 'computed must be true or false'],
    [Column({ scanner: () => scanners.text }), 'scanner must be an object with a scan function'],
    [Column(''), 'name must be a name'],
    [Column(7), 'takes its options as an object'],
    [Column('x', { name: 'y' }), "the column's name twice"],
    [Column({ readOnly: true, insertOnly: true }), 'both insertOnly and readOnly'],
    [Column({ computed: true, insertOnly: true }), 'both insertOnly and computed'],
    [Column({ computed: true, readOnly: false }), 'both computed and readOnly: false'],
    [Json(() => Theme, { scanner: scanners.text }), 'both a class and a scanner'],
    [Composite(() => Theme, { scanner: scanners.text }), 'both a class and a scanner'],
    [Json(Theme), 'Write () => Theme.'],
    [Json(Date), 'Write () => Date.'],
    [Embedded(), 'needs its class'],
    [Embedded(() => undefined), 'did not give a class'],
    [Joined(() => [Theme]), 'did not give a class'],
    [Embedded(() => Theme, { name: 'x' }), 'has no option "name"'],
    [Joined(() => Theme, { name: 'x.y' }), 'a dot separates a join from its columns'],
    [Ignore(true), 'takes no arguments'],
    [Ignore, '@Ignore must be called'],
    [Column, '@Column must be called'],
    [Embedded, '@Embedded must be called'],
    ['id', 'fields.a must be a decorator'],
    [Table('t'), '@Table is for classes'],
    [Column('b'), 'User.b maps to the column "b", and so does User.a.'],
    [Column('é'.repeat(32)), "longer than PostgreSQL's limit of 63 bytes"],
    [Column('a\0'), 'cannot hold U+0000'],
  ])('field declaration %#', (a, message) => {
    expectRefusal(() => mapped({ fields: { a } }), message);
  });

  test.each([
    [{ tabel: 'users' }, 'mapClass(User) has no option "tabel". Did you mean "table"?'],
    [{ naming: 'camelCase' }, `naming must be 'snake_case', 'preserve' or a function`],
    [{ decoratedOnly: true }, 'it is decoratedOnly, and no field has @Column'],
    [{ fields: { a: Column('b_color'), b: Embedded(() => Theme) } }, 'User.b.color maps to the column "b_color"'],
    [{ fields: { a: Joined(() => Theme, { name: 'b' }), b: Joined(() => Theme) } }, 'maps to the join "b", and so'],
    [{ fields: { a: Column('b.color'), b: Joined(() => Theme) } }, 'reads as a column of User.b'],
    [{ decoratedOnly: true, fields: { ['__proto__']: Column() } }, 'would set the prototype'],
    [{ decoratedOnly: true, fields: { constructor: Column() } }, 'is a function'],
  ])('class declaration %#', (options, message) => {
    expectRefusal(() => mapped(options), message);
  });

  test('@Table checks its arguments', () => {
    expectRefusal(() => Table(class {}), '@Table must be called');
    expectRefusal(() => Table('')(class A {}), "@Table on A: the table's name");
    expectRefusal(() => Table('t', { shema: 's' })(class {}), 'Did you mean "schema"?');
    expectRefusal(() => Table('t')(mapClass(class {}, { table: 'u' })), 'already has @Table or mapClass');
  });

  test.each([
    [Column(), Column(), 'already has @Column'],
    [Ignore(), Column(), 'already has @Ignore'],
    [Column(), Joined(() => Theme), 'already has @Column'],
    [Json(), Composite(() => Theme), 'already has @Json'],
    [Column('x'), Json({ name: 'y' }), 'name is also given by @Column'],
    [Column({ scanner: scanners.text }), Json(() => Theme), 'both a class and a scanner'],
  ])('two decorators on one field %#', (first, second, message) => {
    expectRefusal(() => {
      class User {
        @second @first a;
      }
      return User;
    }, message);
  });
});

describe('members that cannot be columns', () => {
  const key = Symbol('key');
  test.each([
    [
      'User.total is static',
      () => {
        class User {
          id;
          @Column() static total;
        }
        return User;
      },
    ],
    [
      'Symbol(key) is a symbol',
      () => {
        class User {
          @Column() [key];
        }
        return User;
      },
    ],
    [
      'User.save is a function',
      () => {
        class User {
          @Column() save() {}
        }
        return User;
      },
    ],
    [
      'User.label needs both a getter and a setter',
      () => {
        class User {
          @Column() get label() {
            return '';
          }
        }
        return User;
      },
    ],
  ])('%s', (message, declare) => {
    expectRefusal(() => Fields(declare()), message);
  });
});

describe('fields that the compiler did not define', () => {
  const bothRemedies = /useDefineForClassFields.*decoratedOnly/;

  test('no field at all', () => {
    expectRefusal(() => Fields(class User {}), bothRemedies);
  });

  test.each([Column(), Ignore()])('a declared field is missing from the instance', (decorator) => {
    expectRefusal(() => mapped({ fields: { c: decorator } }), bothRemedies);
  });

  test('a misspelt field of mapClass gets a suggestion', () => {
    const Misspelt = mapClass(class extends Theme {}, { fields: { colour: Column() } });
    expectRefusal(() => Fields(Misspelt), 'has no such field. Did you mean "color"?');
  });
});

test.each([undefined, null, 'users', new Theme(), () => Theme])('%j is not a class', (value) => {
  for (const call of [Fields, Wildcard]) {
    expect(() => call(value)).toThrow(expect.objectContaining({ name: 'MappingError', code: 'NOT_A_CLASS' }));
  }
});

test('a constructor that needs arguments is reported with its error as the cause', () => {
  class User {
    id;
    constructor(source) {
      this.id = source.id;
    }
  }
  expect(() => Fields(User)).toThrow(
    expect.objectContaining({ message: expect.stringContaining('need no arguments'), cause: expect.any(TypeError) }),
  );
});

test('classes embedded in a circle are refused', () => {
  class Egg {
    @Embedded(() => Hen) hen;
  }
  class Hen {
    @Embedded(() => Egg) egg;
  }
  expectRefusal(() => Fields(Egg), 'Egg.hen.egg embeds Egg in itself');
});

test('a class cannot be declared anew once it, a subclass or an embedding class is in use', () => {
  class Part {
    id;
  }
  class Base {
    @Embedded(() => Part) part;
  }
  class Sub extends Base {}
  Fields(Sub);
  for (const late of [Sub, Base, Part]) expectRefusal(() => mapClass(late, { table: 't' }), 'is already in use');
});
