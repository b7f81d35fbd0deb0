// Watches the commands on a connection for those that can make a remembered table description wrong.
import { sharedValue } from '../shared.js';

const DDL = /^(?:ALTER|CREATE|DISCARD|DO|DROP|GRANT|IMPORT|REASSIGN|REVOKE)\b/;

/** The settings that decide which table a name means, or how a write's values are sent and read. */
const SETTINGS = 'role|search_path|schema|session.authorization|row_security|array_nulls|extra_float_digits|datestyle';
const NAMES_A_SETTING = new RegExp(`\\b(?:${SETTINGS}|all)\\b`, 'i');
/** A call of `set_config`, unless its first argument is a constant that names some other setting. */
const CALLS_SET_CONFIG = new RegExp(`set_config\\s*\\(\\s*(?!\\s|'(?!(?:${SETTINGS})'))`, 'i');

/** Counts the DDL on all connections of this process that pgstruct has used. */
const ddl = sharedValue('ddl count', { count: 0 });

/** Two counts that only grow. What was learned about a table holds for as long as they stay the same. */
export class SchemaChanges {
  /** Grows when the role, the search path or another of the settings above may have changed on this connection. */
  settings = 0;
  /** Whether the open transaction has changed one of them. Its end may change it back. */
  #hasSet: boolean;
  /** Whether the open transaction has run DDL. Other connections see that only from its commit. */
  #hasDdl: boolean;
  #ignoresDdl = false;

  /** Nothing is known of what a transaction has done that is open already. */
  constructor(inTransaction: boolean) {
    this.#hasSet = inTransaction;
    this.#hasDdl = inTransaction;
  }

  /** Grows with each DDL statement on any connection of this process. */
  get ddl(): number {
    return ddl.count;
  }

  /** Runs work whose DDL touches only its own temporary tables, and so need not expire anyone's schema checks. */
  async ignoringDdl<T>(work: () => Promise<T>): Promise<T> {
    this.#ignoresDdl = true;
    try {
      return await work();
    } finally {
      this.#ignoresDdl = false;
    }
  }

  /** Takes note of a command by its tag. `sql` is empty where it is not known. */
  note(tag: string, sql: string): void {
    if (tag === 'COMMIT' || tag === 'ROLLBACK') {
      if (this.#hasSet) this.settings++;
      if (this.#hasDdl) ddl.count++;
      // After ROLLBACK TO, which has the same tag, the transaction goes on.
      if (tag === 'COMMIT' || !/\bto\b|^$/i.test(sql)) this.#hasSet = this.#hasDdl = false;
    } else if (DDL.test(tag)) {
      if (this.#ignoresDdl) return;
      ddl.count++;
      this.#hasDdl = true;
    } else if (
      tag === 'SET' || tag === 'RESET' ? sql === '' || NAMES_A_SETTING.test(sql) : CALLS_SET_CONFIG.test(sql)
    ) {
      this.settings++;
      this.#hasSet = true;
    }
  }
}
