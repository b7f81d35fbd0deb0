#!/usr/bin/env node
import { COMMANDS } from './commands.js';
import { run } from './run.js';

// The first signal cancels the work on the server and lets it roll back. A second one ends the process.
const interruption = new AbortController();
const signals = ['SIGINT', 'SIGTERM'] as const;
function interrupt(): void {
  for (const signal of signals) process.off(signal, interrupt);
  interruption.abort();
}
for (const signal of signals) process.on(signal, interrupt);

// A reader that goes away, as `head` does, must not stop a migration half-way.
for (const stream of [process.stdout, process.stderr]) {
  stream.on('error', (error: NodeJS.ErrnoException) => {
    if (error.code !== 'EPIPE') throw error;
  });
}

run(COMMANDS, process.argv.slice(2), {
  signal: interruption.signal,
  stdout: (text) => process.stdout.write(text),
  stderr: (text) => process.stderr.write(text),
  columns: process.stderr.isTTY && process.env.TERM !== 'dumb' ? () => process.stderr.columns || 80 : undefined,
}).then((code) => {
  // A module that a command has loaded may keep timers or sockets open, so exit as soon as the output is written.
  process.stdout.write('', () => process.stderr.write('', () => process.exit(code)));
});
