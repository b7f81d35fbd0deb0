import { Column, Composite, Embedded, Ignore, Joined, Json, mapClass, scanners, Table } from 'pgstruct';

class Theme {
  color!: string;
}
class NeedsArguments {
  constructor(readonly id: number) {}
}

@Table('users', { schema: 'app', naming: (field) => field.toUpperCase(), decoratedOnly: false })
export class Accepted {
  @Column() plain!: string;
  @Column('id', { scanner: scanners.bigint, insertOnly: true }) alias!: bigint;
  @Json() anything: unknown;
  @Json({ scanner: scanners.text }) raw!: string;
  @Json(() => Theme, { name: 'look' }) themes!: Theme[];
  @Embedded(() => Theme, { prefix: 't_' }) theme!: Theme;
  @Joined(() => Accepted, { name: 'boss' }) manager!: Accepted | null;
  @Composite(() => Theme, { computed: true }) history!: Theme[];
  @Ignore() seen?: Date;
}

@Table({ schema: 'app' })
export abstract class AbstractBase {
  id!: number;
}

export class Rejected {
  // @ts-expect-error: the option is readOnly
  @Column({ readonly: true }) misspelt!: string;
  // @ts-expect-error: the name is given twice
  @Column('a', { name: 'b' }) twice!: string;
  // @ts-expect-error: a scanner is an object
  @Column({ scanner: BigInt }) notAScanner!: bigint;
  // @ts-expect-error: the class comes from a function
  @Json(Theme) eager!: Theme;
  // @ts-expect-error: a class leaves no room for a scanner
  @Json(() => Theme, { scanner: scanners.text }) both!: Theme;
  // @ts-expect-error: the constructor needs an argument
  @Embedded(() => NeedsArguments) needy!: NeedsArguments;
  // @ts-expect-error: a join has no prefix
  @Joined(() => Theme, { prefix: 't_' }) joined!: Theme;
  // @ts-expect-error: the decorator is not called
  @Ignore uncalled!: string;
}

// @ts-expect-error: no such naming
Table('t', { naming: 'camelCase' });
// @ts-expect-error: the constructor needs an argument
Table('t')(NeedsArguments);

class Plain {
  alias!: string;
  save(): void {}
}
mapClass(Plain, { table: 'plain', fields: { alias: Column('id') } }) satisfies typeof Plain;
// @ts-expect-error: no such field
mapClass(Plain, { fields: { alais: Column('id') } });
// @ts-expect-error: a method is no field
mapClass(Plain, { fields: { save: Column() } });
// @ts-expect-error: a name is not a decorator
mapClass(Plain, { fields: { alias: 'id' } });
