import { dbmate } from './dbmate.js';
import { diesel } from './diesel.js';
import { drizzle } from './drizzle.js';
import { flyway } from './flyway.js';
import { golangMigrate } from './golang-migrate.js';
import { goose } from './goose.js';
import { micrate, myBatis, nodePgMigrate, postgrator, rambler, sqlMigrate } from './others.js';
import { prisma } from './prisma.js';
import { sqlx } from './sqlx.js';
import { tern } from './tern.js';
import type { Tool } from './tool.js';
import { unknownTool } from './unknown.js';

export type {
  FileRole,
  Flag,
  FolderLayout,
  Marker,
  Tool,
  ToolHistory,
  ToolRecord,
  ToolRow,
} from './tool.js';

/** The tools whose folders and tables are understood. Where a table fits two, it is the earlier one's. */
export const TOOLS: readonly Tool[] = [
  prisma,
  diesel,
  flyway,
  micrate,
  goose,
  golangMigrate,
  dbmate,
  sqlx,
  tern,
  drizzle,
  sqlMigrate,
  nodePgMigrate,
  postgrator,
  myBatis,
  rambler,
  unknownTool,
];
