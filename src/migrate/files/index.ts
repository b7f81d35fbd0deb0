export { listMigrationFiles, type Program, sameVersion } from './directory.js';
export { type MigrationFile, parseFileName, parseStem } from './file-names.js';
export { type FileMigration, readFolder } from './folder.js';
export { readMigrationFile } from './read.js';
