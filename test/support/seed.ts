import fc from 'fast-check';

/** The seed of every property test. Set `TEST_SEED` to explore other inputs. */
export const SEED = Number(process.env.TEST_SEED ?? 20_240_310);

fc.configureGlobal({ seed: SEED });
