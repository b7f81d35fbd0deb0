import { Inject, Module, type OnApplicationShutdown } from '@nestjs/common';
import { createPool, type ManagedPool } from 'pgstruct';

/** The token to inject the pool by. */
export const POOL = Symbol('POOL');

/** One pool for the application, from DATABASE_URL. It ends when the application closes. */
@Module({
  providers: [{ provide: POOL, useFactory: () => createPool() }],
  exports: [POOL],
})
export class DatabaseModule implements OnApplicationShutdown {
  constructor(@Inject(POOL) private readonly pool: ManagedPool) {}

  async onApplicationShutdown(): Promise<void> {
    await this.pool.end();
  }
}
