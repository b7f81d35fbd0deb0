import { Between, DataSource, EntitySchema } from 'typeorm';
import { batches, poolConfig } from '../statements.js';

export async function connect(url, dataset) {
  const columns = Object.fromEntries(
    Object.entries(dataset.columns).map(([name, type]) => [name, { type, primary: name === 'id' }]),
  );
  const [source, target] = ['source', 'target'].map((name) => new EntitySchema({ name, columns }));
  const db = await new DataSource({
    type: 'postgres',
    entities: [source, target],
    extra: poolConfig(url),
  }).initialize();
  const repository = db.getRepository(source);

  // The query builder is the route that TypeORM's manual names as the fastest for many rows.
  const write = (rows, finish) =>
    db.transaction(async (manager) => {
      for (const batch of batches(rows)) {
        await finish(manager.createQueryBuilder().insert().into(target).values(batch).updateEntity(false)).execute();
      }
    });
  return {
    range: (from, to) => repository.find({ where: { id: Between(from, to - 1) }, order: { id: 'ASC' } }),
    one: (id) => repository.findOneBy({ id }),
    insert: (rows) => write(rows, (insert) => insert),
    upsert: (rows) => write(rows, (insert) => insert.orUpdate(Object.keys(columns).slice(1), ['id'])),
  };
}
