import { createMock } from 'pgstruct/testing';

createMock().expectWrite('users', { operation: 'bulkUpsert' }).returns({ inserted: 1, updated: 1, deleted: 1 });
