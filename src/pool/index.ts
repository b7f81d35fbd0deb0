export { createPool, type ManagedPool, type PoolOptions, type PoolStats } from './pool.js';
