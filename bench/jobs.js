import { datasets } from './datasets.js';

const READERS = ['pgstruct', 'pg', 'postgres', 'drizzle', 'typeorm', 'pg-promise'];
const WRITERS = [
  ...['pgstruct-copy', 'pgstruct-bulk', 'postgres', 'postgres-pipelined', 'pg-values', 'pg-unnest'],
  ...['drizzle', 'typeorm', 'pg-promise', 'text-copy', 'copy-floor'],
];
/** These write 1,000 rows a statement, at a rate that does not depend on the total, and would take most of the run. */
const ON_A_FIFTH = ['pg-values', 'pg-unnest', 'drizzle', 'typeorm', 'pg-promise'];
/** Under `skipUnchanged` an upsert looks each key up, which is the statement that JIT would compile. */
const PARTITION_WRITERS = ['pgstruct-copy', 'pgstruct-bulk', 'pgstruct-skip'];
const VARIANTS = {
  sparse: 'NULLs and non-ASCII text',
  wide: '50 columns',
  json: '`@Json` class',
  cities: 'cities with geometry',
};

/** `ours` is to be at least `times` as fast as `peer`. Without `times`, their ratio is only shown. */
export const faster = (ours, times, peer) => ({ ours, peer, atLeast: times });
/** `ours` is to take at most `times` the time of `peer`. */
const within = (ours, times, peer) => ({ ours, peer, atMost: times });

const AGAINST_PIPELINED = ['pgstruct-copy', 'pgstruct-bulk'].map((ours) =>
  faster(ours, undefined, 'postgres-pipelined'),
);

export const count = (value) => Math.round(value).toLocaleString('en-US');

/** The jobs for a main table of `size` rows. One round calls `operation` on `rows` rows, `perCall` at a time. */
export function jobsFor(size) {
  const job = (id, title, operation, details) => {
    const { rows = size } = details;
    return { id, title, operation, dataset: 'people', rows, perCall: rows, targets: [], onAFifth: [], ...details };
  };

  const smallWrites = ['insert', 'upsert'].map((operation) =>
    job(`${operation}-10`, `${operation}, 10 rows a call`, operation, {
      rows: size / 20,
      perCall: 10,
      contenders: ['pgstruct-bulk', 'pgstruct-bulk-prepare', 'pg-values', 'postgres'],
      isShort: true,
      targets: [
        within('pgstruct-bulk', 1.3, 'pg-values'),
        within('pgstruct-bulk-prepare', 1.3, 'pg-values'),
        faster('pgstruct-bulk-prepare', undefined, 'postgres'),
      ],
    }),
  );

  const variants = Object.entries(VARIANTS).flatMap(([dataset, name]) => {
    const rows = datasets[dataset].size(size);
    const variant = (verb, operation, [ours, ...others], peer) => {
      // With a class, against the same call without it.
      const plain = datasets[dataset].jsonClass ? [`${ours}-plain`] : [];
      return job(`${verb}-${dataset}`, `${name}: ${verb}, ${count(rows)} rows`, operation, {
        dataset,
        rows,
        isShort: plain.length > 0,
        contenders: [ours, ...plain, peer, ...others],
        targets: [...plain.map((id) => within(ours, 1.25, id)), faster(ours, undefined, peer)],
      });
    };
    return [
      variant('select', 'range', ['pgstruct', 'pg'], 'postgres'),
      variant('insert', 'insert', ['pgstruct-copy', 'pgstruct-bulk', 'text-copy'], 'postgres-pipelined'),
    ];
  });

  return [
    job('select-1000', 'select, 1,000 rows a query', 'range', {
      rows: size / 2,
      perCall: 1000,
      isShort: true,
      contenders: [...READERS, 'pgstruct-prepare', 'drain-floor'],
      targets: [
        faster('pgstruct', 3, 'pg'),
        faster('pgstruct', 1.5, 'postgres'),
        faster('pgstruct-prepare', 1.8, 'postgres'),
      ],
    }),
    job('select-all', `select, ${count(size)} rows`, 'range', {
      contenders: [...READERS, 'drain-floor'],
      targets: [faster('pgstruct', 2.2, 'pg'), faster('pgstruct', 1.2, 'postgres')],
    }),
    job('select-one', 'selectOne by key', 'one', {
      rows: size / 50,
      perCall: 1,
      isShort: true,
      contenders: [...READERS, 'pgstruct-prepare', 'pg-named'],
      targets: [faster('pgstruct', 0.95, 'pg'), faster('pgstruct-prepare', 0.95, 'postgres')],
    }),
    job('insert', `insert, ${count(size)} rows`, 'insert', {
      contenders: WRITERS,
      onAFifth: ON_A_FIFTH,
      targets: [
        faster('pgstruct-copy', 3, 'postgres'),
        within('pgstruct-copy', 1.25, 'copy-floor'),
        faster('pgstruct-bulk', 1.8, 'postgres'),
        ...AGAINST_PIPELINED,
      ],
    }),
    job('upsert', `upsert, ${count(size)} rows, half the keys stored`, 'upsert', {
      contenders: WRITERS,
      onAFifth: ON_A_FIFTH,
      targets: [
        faster('pgstruct-copy', 1.8, 'postgres'),
        within('pgstruct-copy', 1.1, 'copy-floor'),
        faster('pgstruct-bulk', 1.5, 'postgres'),
        ...AGAINST_PIPELINED,
      ],
    }),
    job('upsert-partitioned', `upsert, ${count(size / 10)} rows into 100 partitions`, 'upsert', {
      rows: size / 10,
      partitions: 100,
      contenders: [...PARTITION_WRITERS, 'pg-unnest'],
      targets: PARTITION_WRITERS.map((ours) => within(ours, 2, 'pg-unnest')),
    }),
    ...smallWrites,
    ...variants,
  ];
}
