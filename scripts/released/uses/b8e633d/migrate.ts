import { baseline, migrate } from 'pgstruct/migrate';
import type { Db } from 'released/pgstruct';
import type * as Released from 'released/pgstruct/migrate';
import { read, some } from '../compare.js';

const db = some<Db>();
const { dir, ignoreOtherHistory } = some<Released.MigrateOptions>();

read<Released.MigrateResult>(await migrate(db, { dir, ignoreOtherHistory }));
read<Released.MigrationResult>(await baseline(db, { dir, ignoreOtherHistory, to: 1 }));
read<Released.MigrationResult>(await baseline(db, { dir, ignoreOtherHistory }));
