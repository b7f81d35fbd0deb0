export { type Listener, type ListenOptions, listen } from './listen.js';
export { createPool, type ManagedPool, type PoolOptions, type PoolStats } from './pool.js';
