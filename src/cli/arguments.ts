import { parseArgs } from 'node:util';
import { nearMatch } from '../suggest.js';
import { type Context, type Option, usageError } from './command.js';

/** The part of a command's context that comes from the command line. */
export type Arguments = Pick<Context, 'positionals' | 'flag' | 'text' | 'list'>;

/** Reads a command's arguments. An error names the option at fault and never its value, which may be a secret. */
export function readArguments(args: readonly string[], options: Readonly<Record<string, Option>>): Arguments {
  const config = Object.entries(options).map(([name, { value, optional, short }]) => [
    name,
    { type: value && !optional ? 'string' : 'boolean', ...(short && { short }) },
  ]);
  // Not strict: its errors give no suggestion, and it lets the last of two values win in silence.
  const { tokens, positionals } = parseArgs({
    args: [...args],
    options: Object.fromEntries(config),
    strict: false,
    tokens: true,
  });

  const given = new Map<string, string[]>();
  for (const token of tokens) {
    if (token.kind !== 'option') continue;
    const { name, rawName, value, inlineValue } = token;
    const option = Object.hasOwn(options, name) ? options[name] : undefined;
    if (!option) {
      const match = nearMatch(name, Object.keys(options));
      throw usageError(`There is no option ${rawName}.${match ? ` Did you mean --${match}?` : ''}`);
    }
    if (!option.value && value !== undefined) throw usageError(`${rawName} takes no value.`);
    if (option.value && !(option.optional && !inlineValue) && (!value || (!inlineValue && /^--[a-z]/i.test(value)))) {
      throw usageError(`${rawName} needs a value: --${name} <${option.value}>.`);
    }
    if (option.value && given.has(name) && !option.multiple) throw usageError(`--${name} is given twice.`);
    given.set(name, [...(given.get(name) ?? []), value ?? '']);
  }
  return {
    positionals,
    flag: (name) => given.has(name),
    text: (name) => given.get(name)?.[0],
    list: (name) => given.get(name) ?? [],
  };
}
