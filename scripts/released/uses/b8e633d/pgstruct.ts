import {
  bulkDelete,
  bulkInsert,
  bulkUpdate,
  bulkUpsert,
  copyInsert,
  copyUpsert,
  createPool,
  type Fragment,
  insert,
  type Reject,
  type Row,
  select,
  sql,
  update,
  upsert,
} from 'pgstruct';
import type * as Released from 'released/pgstruct';
import { accepts, gives, read, some } from '../compare.js';

class User {
  id = 0;
  name = '';
  born?: Date;
  tags?: string[];
  boss?: User;
}

accepts<Fragment, Released.Fragment>();
accepts<Row<User>, Released.Row<User>>();
gives<Fragment, Released.Fragment>();
gives<Reject, Released.Reject>();
gives<Reject<User>, Released.Reject<User>>();

const db = some<Released.Db>();
read<Released.ManagedPool>(createPool(undefined, { multiplex: some<boolean | undefined>() }));

// The tag. Methods are called as well as compared, because a comparison lets their parameters narrow.
gives<typeof sql, typeof Released.sql>();
const { from, joined, pick, omit } = some<Released.WildcardOptions<User>>();
read<Released.Fragment[]>([
  sql`SELECT ${some<unknown>()}`,
  sql.wildcard(User),
  sql.wildcard(User, 'u'),
  sql.wildcard(User, { from, joined, pick, omit }),
  sql.column(User, 'name'),
  sql.column(User, some<string>(), from),
  sql.identifier(...some<string[]>()),
  sql.join(some<Iterable<unknown>>()),
  sql.join([], some<Released.Fragment | string | undefined>()),
  sql.unsafe(some<string>()),
]);
read<User[]>(await select(User, db, sql`SELECT`));

// Writing. Options are in groups, and `passes` refuses a group with a name that the call does not have.
declare function passes<Options, Given extends Options & Record<Exclude<keyof Given, keyof Options>, never>>(): void;
type Given<Names extends keyof Released.WriteOptions> = Pick<Released.WriteOptions<User, undefined>, Names>;
type OptionsOf<Call extends (...args: never[]) => unknown> = NonNullable<Parameters<Call>[3]>;

type Always = 'table' | 'signal' | 'timeout' | 'prepare';
type Keys = 'key' | 'keyWhere';
type Inserting = 'overrideIdentity' | 'advanceSequences';
type Updating = 'update' | 'skipUnchanged' | 'set' | 'updateWhere';
type Many = Always | Keys | 'duplicates' | 'onProgress' | 'onReject' | 'maxRejected';

passes<OptionsOf<typeof insert<User>>, Given<Always | Inserting>>();
passes<OptionsOf<typeof update<User>>, Given<Always | Keys | Updating>>();
passes<OptionsOf<typeof upsert<User>>, Given<Always | Keys | Updating | Inserting | 'index'>>();
passes<OptionsOf<typeof bulkInsert<User>>, Given<Many | Inserting | 'index' | 'onConflict'>>();
passes<OptionsOf<typeof copyInsert<User>>, Given<Many | Inserting | 'index' | 'onConflict'>>();
passes<OptionsOf<typeof bulkUpsert<User>>, Given<Many | Inserting | 'index' | Updating>>();
passes<OptionsOf<typeof copyUpsert<User>>, Given<Many | Inserting | 'index' | Updating>>();
passes<OptionsOf<typeof bulkUpdate<User>>, Given<Many | Updating>>();
passes<OptionsOf<typeof bulkDelete<User>>, Given<Many>>();

const target = some<typeof User | string>();
const row = some<Released.Row<User>>();
read<User[]>([await insert(target, db, row), await update(target, db, row), await upsert(target, db, row)]);
read<Record<string, unknown>[]>([await update('users', db, { id: 1 }), await upsert('users', db, { id: 1 })]);

// The results that `onReject` and `deleteMissing` add to
type Rejected = Released.Counts & { rejected: number };
type RejectedRows = Rejected & { rows: (User | undefined)[]; outcomes: (Released.Outcome | 'rejected')[] };
const rows = some<Iterable<Released.Row<User>>>();
const source = some<typeof rows | AsyncIterable<Released.Row<User>>>();
const onReject = some<(reject: Released.Reject<User>) => unknown>();
const deleteMissing = some<Exclude<Released.WriteOptions['deleteMissing'], false | undefined>>();

read<Rejected[]>([
  await bulkInsert(target, db, rows, { onReject }),
  await bulkUpdate(target, db, rows, { onReject }),
  await bulkUpsert(target, db, rows, { onReject }),
  await copyInsert(target, db, source, { onReject }),
  await copyUpsert(target, db, source, { onReject }),
]);
read<RejectedRows[]>([
  await bulkInsert(target, db, rows, { onReject, returning: true }),
  await bulkUpdate(target, db, rows, { onReject, returning: true }),
  await bulkUpsert(target, db, rows, { onReject, returning: true }),
  await copyInsert(target, db, source, { onReject, returning: true }),
  await copyUpsert(target, db, source, { onReject, returning: true }),
]);
read<Released.DeleteResult & { rejected: number }>(await bulkDelete(target, db, rows, { onReject }));
read<(Released.Counts & { deleted: number })[]>([
  await bulkUpsert(target, db, rows, { deleteMissing }),
  await copyUpsert(target, db, source, { deleteMissing: { where: sql`active`, max: 1 } }),
]);
read<(Rejected & { deleted: number })[]>([
  await bulkUpsert(target, db, rows, { onReject, deleteMissing: { where: 'active', max: 1 } }),
  await copyUpsert(target, db, source, { onReject, deleteMissing }),
]);
