import { ConflictException, Inject, Injectable, NotFoundException } from '@nestjs/common';
import { type Counts, copyUpsert, type Db, insert, isUniqueViolation, selectFirst, sql } from 'pgstruct';
import { POOL } from './database.module';
import { type NewUser, User } from './user';

@Injectable()
export class UsersService {
  constructor(@Inject(POOL) private readonly db: Db) {}

  async register(user: NewUser): Promise<User> {
    try {
      return await insert(User, this.db, user);
    } catch (error) {
      if (isUniqueViolation(error, 'users_email_key')) throw new ConflictException('That address is taken.');
      throw error;
    }
  }

  async byEmail(email: string): Promise<User> {
    const user = await selectFirst(User, this.db, sql`SELECT ${sql.wildcard(User)} FROM users WHERE email = ${email}`);
    if (!user) throw new NotFoundException('There is no such user.');
    return user;
  }

  /** Adds the users that are new, and renames the others. */
  load(users: Iterable<NewUser> | AsyncIterable<NewUser>): Promise<Counts> {
    return copyUpsert(User, this.db, users, { key: ['email'] });
  }
}
