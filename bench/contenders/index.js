/**
 * Each contender's module exports `connect(url, dataset, options)`, which gives those of `range(from, to)`, `one(id)`,
 * `insert(rows)` and `upsert(rows)` that its jobs call.
 */
export const contenders = {
  pgstruct: { label: 'pgstruct', module: 'pgstruct' },
  'pgstruct-prepare': { label: 'pgstruct (prepare)', module: 'pgstruct', options: { prepare: true } },
  'pgstruct-copy': { label: 'pgstruct (copy)', module: 'pgstruct', options: { route: 'copy' } },
  'pgstruct-plain': { label: 'pgstruct (no `@Json` class)', module: 'pgstruct', options: { plainJson: true } },
  'pgstruct-copy-plain': {
    label: 'pgstruct (copy, no `@Json` class)',
    module: 'pgstruct',
    options: { plainJson: true },
  },
  'pgstruct-bulk': { label: 'pgstruct (bulk)', module: 'pgstruct', options: { route: 'bulk' } },
  'pgstruct-bulk-prepare': {
    label: 'pgstruct (bulk, prepare)',
    module: 'pgstruct',
    options: { route: 'bulk', prepare: true },
  },
  'pgstruct-skip': {
    label: 'pgstruct (bulk, skipUnchanged)',
    module: 'pgstruct',
    options: { route: 'bulk', skipUnchanged: true },
  },
  pg: { label: 'pg', module: 'pg' },
  'pg-named': { label: 'pg (named statement)', module: 'pg', options: { named: true } },
  'pg-values': { label: 'pg (VALUES)', module: 'pg' },
  'pg-unnest': { label: 'pg (unnest)', module: 'pg', options: { unnest: true } },
  postgres: { label: 'postgres.js', module: 'postgres-js' },
  'postgres-pipelined': { label: 'postgres.js (pipelined)', module: 'postgres-js', options: { pipelined: true } },
  drizzle: { label: 'Drizzle', module: 'drizzle' },
  typeorm: { label: 'TypeORM', module: 'typeorm' },
  'pg-promise': { label: 'pg-promise', module: 'pg-promise' },
  'text-copy': { label: 'pg-copy-streams (text)', module: 'text-copy' },
  'drain-floor': { label: 'floor (drain the socket)', module: 'drain-floor' },
  'copy-floor': { label: 'floor (COPY of ready bytes)', module: 'copy-floor' },
};
