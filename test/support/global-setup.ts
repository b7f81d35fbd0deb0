import type { TestProject } from 'vitest/node';
import { offersPostgis, queryOnce, scratchServer } from './scratch.js';

declare module 'vitest' {
  interface ProvidedContext {
    server: { url: string; version: number; hasPostgis: boolean; databasePrefix: string };
  }
}

/** Gives the run the one server that its files share. */
export default async function setUp(project: TestProject): Promise<() => Promise<void>> {
  const { url, databasePrefix, stop } = await scratchServer();
  const [row] = await queryOnce<{ server_version_num: string }>(url, 'SHOW server_version_num');
  const version = Number(row?.server_version_num);
  project.provide('server', { url, databasePrefix, version, hasPostgis: await offersPostgis(url) });
  return stop;
}
