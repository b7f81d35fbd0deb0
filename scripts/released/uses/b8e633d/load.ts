import { type LoadOptions, type LoadReject, loadFile } from 'pgstruct/load';
import type { Counts, Db, Outcome, WriteResult } from 'released/pgstruct';
import type * as Released from 'released/pgstruct/load';
import { accepts, gives, read, some } from '../compare.js';

class User {
  id = 0;
  name = '';
}

accepts<LoadOptions, Released.LoadOptions>();
accepts<LoadOptions<User>, Released.LoadOptions<User>>();
gives<LoadReject, Released.LoadReject>();
gives<LoadReject<User>, Released.LoadReject<User>>();

const db = some<Db>();
const target = some<typeof User | string>();
const file = some<Parameters<typeof Released.loadFile>[2]>();
const onReject = some<(reject: Released.LoadReject<User>) => unknown>();

read<WriteResult>(await loadFile('users', db, file));
read<WriteResult>(await loadFile(target, db, file, some<Released.LoadOptions<User, undefined, undefined>>()));
read<WriteResult<User, true>>(await loadFile(target, db, file, { returning: true }));
read<Counts & { deleted: number }>(await loadFile(target, db, file, { deleteMissing: true }));
read<Counts & { rejected: number }>(await loadFile(target, db, file, { rejects: some<string | URL>() }));
read<Counts & { rejected: number; deleted: number; rows: (User | undefined)[]; outcomes: (Outcome | 'rejected')[] }>(
  await loadFile(target, db, file, { onReject, deleteMissing: true, returning: true }),
);
