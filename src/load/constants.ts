// The option `values`.
import { invalidArgument } from '../errors.js';
import { ValueError } from '../values/index.js';
import type { Field } from './destination.js';
import type { Settings } from './options.js';
import { toJson } from './records/json-values.js';
import { valueReader } from './records/keyed-rows.js';
import type { Reading } from './records/records.js';

/** The fields that every row gets, with their values. */
export type Constants = readonly (readonly [Field, unknown])[];

/** Reads each value as a cell of its field. */
export function constantsOf(reading: Reading, { file, deleting }: Settings): Constants {
  const given = Object.entries(file.values ?? {}).filter(([, value]) => value !== undefined);
  return given.map(([name, value]) => {
    const field = reading.destination.named('values', name);
    if (!field.isRead) throw invalidArgument(`The option values names "${name}", which cannot be written.`);
    if (deleting && deleting.where === undefined && (field.isKey || file.mode === 'replace')) {
      throw invalidArgument(
        `The option values gives every record the same "${name}", but the rows with any other "${name}" would be deleted too.\n` +
          'Say which rows the file stands for in the where of deleteMissing. If it is all of them, make that true.',
      );
    }
    try {
      return [field, valueReader(field, reading, { origin: 'records' })(toJson(value))] as const;
    } catch (error) {
      if (!(error instanceof ValueError)) throw error;
      throw invalidArgument(`The option values has a bad value for "${name}": ${error.message.replace(/\.?$/, '.')}`);
    }
  });
}

/** Refuses a field that both the file and the option give. */
export function checkNotGiven(constants: Constants, given: readonly Field[]): void {
  const [field] = constants.find(([each]) => given.includes(each)) ?? [];
  if (!field) return;
  throw invalidArgument(
    `The option values gives "${field.name}", and so does the file.\nPass the file's column over with the option columns.`,
  );
}
