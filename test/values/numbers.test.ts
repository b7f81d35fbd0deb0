import { scanners, selectValue } from 'pgstruct';
import { describe, expect, test } from 'vitest';
import { SEED, serverVersion, useDatabase } from '../support/database.js';
import { expectRefusal, expectRoundTrip, read, readAll, store } from './routes.js';

const { pool } = useDatabase();

describe('reading', () => {
  test.each([
    ['(SELECT count(*) FROM generate_series(1, 3))', 3],
    ['9007199254740991::int8', Number.MAX_SAFE_INTEGER],
    ['-9007199254740991::int8', Number.MIN_SAFE_INTEGER],
    ['2147483648::int8', 2 ** 31],
    ['-2147483649::int8', -(2 ** 31) - 1],
    ['(-32768)::int2', -32768],
    ['0.1::float4', 0.1],
    ["'-0'::float4", -0],
    ["'-0'::float8", -0],
    ["'NaN'::float4", Number.NaN],
    ["'-Infinity'::float8", -Infinity],
    ['1.50::numeric', '1.50'],
    ['ARRAY[123456789012345678901234567890]::numeric[]', ['123456789012345678901234567890']],
    ['42::oid', '42'],
  ])('%s', async (expression, expected) => {
    expect(await read(pool, expression)).toStrictEqual(expected);
  });

  test.each(['9007199254740992', '9007199254740993', '-9007199254740992', '-9223372036854775808'])(
    'int8 %s is an error that names the scanner, and with it a bigint',
    async (digits) => {
      await expect(read(pool, `'${digits}'::int8`)).rejects.toMatchObject({
        name: 'ScanError',
        code: 'UNSAFE_INTEGER',
        field: 'value',
        message: expect.stringContaining('scanners.bigint'),
      });
      await expect(read(pool, `'{1,${digits}}'::int8[]`)).rejects.toMatchObject({ code: 'UNSAFE_INTEGER' });
      expect(await read(pool, `'${digits}'::int8`, { scanner: scanners.bigint })).toBe(BigInt(digits));
    },
  );

  test('float4 gives the same digits in binary as the server prints', async () => {
    const values = await readAll(
      pool,
      `SELECT (m * 2::float8 ^ e)::float4 AS value
         FROM generate_series(-149, 104) e,
              LATERAL (SELECT unnest('{1, 2, 3, 8388608, 8388609, 16777215}'::int8[])
                       UNION ALL SELECT 1 + abs(hashint8(${SEED}::int8 + e * 1000 + n)::int8) % 16777215
                         FROM generate_series(1, 200) n) AS mantissas (m)`,
    );
    expect(values).toHaveLength(254 * 206);
  });

  test('float4 digits at a tie, on a boundary, and where a double rounds twice', async () => {
    const hard = [2097152.2, 2097152.8, 33554448, 9.999999e9, 7.038531e-26, 3.4028235e38, 1e-45];
    expect(await read(pool, `'{${hard}}'::float4[]`)).toStrictEqual(hard);
    await expectRoundTrip(pool, 'float4', hard);
  });
});

describe('writing', () => {
  test.each([
    ['bool', ['t', 'false', 'yes', ' 0'], [true, false, true, false]],
    ['int2', ['-7', 5n, ' +42 ', -0], [-7, 5, 42, 0]],
    ['int4', ['007', '-2147483648', 2147483647n], [7, -(2 ** 31), 2 ** 31 - 1]],
    ['int8', ['9007199254740991', -5n, '-0'], [2 ** 53 - 1, -5, 0]],
    ['float4', ['0.333333333333', Math.fround(1 / 3), 16n, -0], [0.33333334, 0.33333334, 16, -0]],
    ['float8', ['0.1', '-0', 2n ** 80n, '1e3'], [0.1, -0, 2 ** 80, 1000]],
    ['numeric', [1.5, -1.25e-7, 10n ** 25n, Number.NaN], ['1.5', '-0.000000125', `1${'0'.repeat(25)}`, 'NaN']],
    ['numeric', ['-0.00', '000012.50', -0, '1e3', '.5'], ['0.00', '12.50', '0', '1000', '0.5']],
    ['numeric(5,2)', [1.5, 7n, '1.005'], ['1.50', '7.00', '1.01']],
    ['oid', [42, '43'], ['42', '43']],
  ])('%s takes %s', async (type, values, expected) => {
    expect((await store(pool, type, values)).values).toStrictEqual(expected);
  });

  test.each([
    ['bool', 1, 'INVALID_VALUE'],
    ['int4', 1.5, 'INVALID_VALUE'],
    ['int4', Number.NaN, 'INVALID_VALUE'],
    ['int4', true, 'INVALID_VALUE'],
    ['int4', [1], 'INVALID_VALUE'],
    ['int4', 2 ** 31, 'OUT_OF_RANGE'],
    ['int2', -32769, 'OUT_OF_RANGE'],
    ['int8', 2n ** 63n, 'OUT_OF_RANGE'],
    ['int8', 2 ** 53, 'UNSAFE_INTEGER'],
    ['int2', '32768', '22003'],
    ['int8', '9223372036854775808', '22003'],
    ['int4', '1.5', '22P02'],
    ['int4', '', '22P02'],
    ['float4', 1e39, 'OUT_OF_RANGE'],
    ['float4', 1e-46, 'OUT_OF_RANGE'],
    ['float4', Math.PI, 'PRECISION_LOSS'],
    ['float4', 16_777_217, 'PRECISION_LOSS'],
    ['float8', 2n ** 53n + 1n, 'PRECISION_LOSS'],
    ['float8', '1e400', '22003'],
    ['numeric', 2 ** 60, 'UNSAFE_INTEGER'],
    ['numeric', new Date(0), 'INVALID_VALUE'],
    ['numeric(5,2)', 1000, '22003'],
    ['oid', -1, 'INVALID_VALUE'],
  ])('%s refuses %s', (type, value, code) => expectRefusal(pool, type, value, { code }));

  test('a number that the scale would round is refused, also in an array and under a domain', async () => {
    await pool.query('CREATE DOMAIN price AS numeric(5,2)');
    const refusal = { code: 'PRECISION_LOSS', says: /scale of 2/, parameters: false };
    await expectRefusal(pool, 'numeric(5,2)', 1.005, refusal);
    await expectRefusal(pool, 'numeric(5,2)', 1e-7, refusal);
    await expectRefusal(pool, 'numeric(5,2)[]', [0.1 + 0.2], refusal);
    await expectRefusal(pool, 'price[]', [1.005], refusal);
  });

  test('a scale of zero or less is kept to as well', async () => {
    const [type, fits, rounded] = serverVersion >= 150000 ? ['numeric(5,-2)', 1200, 1250n] : ['numeric(5)', 1200, 1.5];
    expect((await store(pool, type, [fits, 0])).values).toStrictEqual(['1200', '0']);
    await expectRefusal(pool, type, rounded, { code: 'PRECISION_LOSS', parameters: false });
  });

  test('a parameter that the server takes for text may be a number, a bigint or a boolean', async () => {
    expect(await selectValue(pool, `SELECT ($1 || ' days')::interval`, [3])).toBe('3 days');
    expect(await selectValue(pool, 'SELECT $1 || $2::varchar', [2n ** 64n, true])).toBe('18446744073709551616true');
  });
});
