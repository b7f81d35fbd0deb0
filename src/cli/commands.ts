import { checkCommand } from './check.js';
import type { Command } from './command.js';
import { exportCommand } from './export/command.js';
import { generateCommand } from './generate.js';
import { initCommand } from './init.js';
import { loadCommand } from './load/command.js';
import { baselineCommand, downCommand, redoCommand, resolveCommand, upCommand } from './migrate/commands.js';
import { createCommand } from './migrate/create.js';
import { statusCommand } from './migrate/status.js';

/** In the order that help lists them. */
export const COMMANDS: readonly Command[] = [
  upCommand,
  downCommand,
  redoCommand,
  statusCommand,
  createCommand,
  baselineCommand,
  resolveCommand,
  initCommand,
  { ...initCommand, name: 'init', summary: 'The same as migrate init' },
  loadCommand,
  exportCommand,
  checkCommand,
  generateCommand,
];
