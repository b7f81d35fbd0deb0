import { Column, Embedded, Fields, mapClass, Table } from 'pgstruct';
import { expect, test } from 'vitest';

function classWith(field: string) {
  return class {
    constructor() {
      Object.defineProperty(this, field, { enumerable: true, writable: true });
    }
  };
}

test.each([
  ['ID', 'id'],
  ['userID', 'user_id'],
  ['userIDs', 'user_ids'],
  ['HTTPServer', 'http_server'],
  ['fooJSON', 'foo_json'],
  ['address1', 'address1'],
  ['sha256Sum', 'sha256_sum'],
  ['line2Text', 'line2_text'],
  ['already_snake', 'already_snake'],
  ['userIDsByName', 'user_ids_by_name'],
  ['URLs', 'urls'],
  ['APIUsers', 'api_users'],
  ['DBUser', 'db_user'],
  ['isAUser', 'is_a_user'],
  ['pointX', 'point_x'],
  ['SCREAMING_CASE', 'screaming_case'],
  ['mixed_Case', 'mixed_case'],
  ['_hidden', '_hidden'],
  ['größeÄnderung', 'größe_änderung'],
  ['__proto__', '__proto__'],
])('the field %s is the column %s', (field, column) => {
  expect(Fields(classWith(field))).toEqual([column]);
});

test("'preserve' keeps field names, and a function decides all but those given", () => {
  @Table({ naming: 'preserve' })
  class Preserved {
    fullName!: string;
  }
  @Table('t', { naming: (field) => field.toUpperCase() })
  class Shouted {
    fullName!: string;
    @Column('Id') alias!: number;
  }
  expect(Fields(Preserved)).toEqual(['fullName']);
  expect(Fields(Shouted)).toEqual(['FULLNAME', 'Id']);
});

test('an embedded class follows the naming around it unless it has its own', () => {
  class Follows {
    zipCode!: string;
  }
  class Insists {
    zipCode!: string;
  }
  mapClass(Insists, { naming: 'snake_case' });
  @Table({ naming: 'preserve' })
  class Person {
    @Embedded(() => Follows) homeAddress!: Follows;
    @Embedded(() => Insists) workAddress!: Insists;
  }
  expect(Fields(Person)).toEqual(['homeAddress_zipCode', 'workAddress_zip_code']);
});

test.each([undefined, '', 7])('a naming function that gives %j is refused', (result) => {
  @Table('t', { naming: () => result })
  class User {
    id!: number;
  }
  expect(() => Fields(User)).toThrow('The naming function gave no name for User.id');
});
