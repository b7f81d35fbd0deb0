import { ConflictException, NotFoundException } from '@nestjs/common';
import { Test, type TestingModule } from '@nestjs/testing';
import { createTestDatabase, type TestDatabase } from 'pgstruct/testing';
import { AppModule } from './app.module';
import { POOL } from './database.module';
import { User } from './user';
import { UsersService } from './users.service';

const ada = { email: 'ada@example.com', name: 'Ada' };

let database: TestDatabase;
let app: TestingModule;
let users: UsersService;

beforeEach(async () => {
  database = await createTestDatabase({ url: process.env.TEST_DATABASE_URL, migrations: { dir: 'migrations' } });
  app = await Test.createTestingModule({ imports: [AppModule] })
    .overrideProvider(POOL)
    .useValue(database.pool)
    .compile();
  users = app.get(UsersService);
}, 30_000);

afterEach(async () => {
  await app?.close();
  await database?.drop();
}, 30_000);

test('a user who has registered is found', async () => {
  const stored = await users.register(ada);
  expect(stored).toBeInstanceOf(User);
  expect(stored).toEqual({ ...ada, id: 1, createdAt: expect.any(Date) });
  expect(await users.byEmail(ada.email)).toStrictEqual(stored);
});

test('each test starts with no users', async () => {
  await expect(users.byEmail(ada.email)).rejects.toThrow(NotFoundException);
});

test('an address is taken only once', async () => {
  await users.register(ada);
  await expect(users.register(ada)).rejects.toThrow(ConflictException);
});

test('a load adds and renames', async () => {
  await users.register(ada);
  const counts = await users.load([
    { ...ada, name: 'Ada Lovelace' },
    { email: 'grace@example.com', name: 'Grace Hopper' },
  ]);
  expect(counts).toEqual({ inserted: 1, updated: 1, skipped: 0 });
  expect((await users.byEmail(ada.email)).name).toBe('Ada Lovelace');
});
