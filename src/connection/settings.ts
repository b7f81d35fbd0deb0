// The settings under which text would be silently wrong. A wrong DateStyle is not among them: it shows in the text.
import { PgStructError, ScanError } from '../errors.js';

const SETTINGS = {
  client_encoding: {
    fits: (value: string) => value === 'UTF8' || value === 'UNICODE',
    fault: "a client_encoding other than UTF8, so text would be garbled.\nRun SET client_encoding = 'UTF8'",
  },
  array_nulls: {
    fits: (value: string) => value === 'on',
    fault: 'array_nulls off, so a NULL in an array would be stored as a word.\nRun SET array_nulls = on',
  },
  extra_float_digits: {
    fits: (value: string) => Number(value) >= 1,
    fault:
      'extra_float_digits below 1, so the server rounds the floats that it prints.\nRun SET extra_float_digits = 1',
  },
};

export type Setting = keyof typeof SETTINGS;

export function settingError(name: Setting): PgStructError {
  const Kind = name === 'extra_float_digits' ? ScanError : PgStructError;
  return new Kind('UNSUPPORTED_SETTING', `This session has ${SETTINGS[name].fault}, which is the default.`);
}

/** Throws if the setting is known to have a value that does harm. */
export function checkSetting(name: Setting, value: string | null | undefined): void {
  if (typeof value === 'string' && !SETTINGS[name].fits(value)) throw settingError(name);
}

/** Whether text, or a binary value, means the same under every `client_encoding`. */
export function isAscii(value: string | Buffer | null): boolean {
  return value === null || (typeof value === 'string' && Buffer.byteLength(value) === value.length);
}
