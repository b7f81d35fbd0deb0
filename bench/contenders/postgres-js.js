import postgres from 'postgres';
import { batches, geometryFor, statementsFor } from '../statements.js';

/** The strings of a tagged template, as if `text` stood in the source with a value for each `$n`. */
export function template(text) {
  const strings = text.split(/\$\d+/);
  return Object.assign(strings, { raw: strings });
}

export function connect(url, dataset, { pipelined = false }) {
  const sql = postgres(url, { max: 1 });
  const { names, range, one, onConflict } = statementsFor(dataset);
  const geometry = geometryFor(dataset);
  const [rangeQuery, oneQuery] = [range, one].map(template);

  function writer(ending) {
    const query = template(`INSERT INTO target $1 ${ending}`);
    const send = (db, rows) => db(query, db(geometry.format(rows), names));
    return (rows) => {
      const all = [...batches(rows)];
      if (all.length === 1) return send(sql, rows);
      if (pipelined) return sql.begin((transaction) => all.map((batch) => send(transaction, batch)));
      return sql.begin(async (transaction) => {
        for (const batch of all) await send(transaction, batch);
      });
    };
  }

  return {
    range: async (from, to) => geometry.parse(await sql(rangeQuery, from, to)),
    one: async (id) => (await sql(oneQuery, id))[0],
    insert: writer(''),
    upsert: writer(onConflict),
  };
}
