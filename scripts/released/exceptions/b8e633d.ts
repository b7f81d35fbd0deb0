import type { Exception, ReplacedHelper } from '../releases.js';

export const replacedHelpers: readonly ReplacedHelper[] = [
  {
    file: 'test/bulk/routes.ts',
    reason: "It forces COPY by changing a constant of the source. Today's forces the same routes by today's means.",
  },
];

export const exceptions: readonly Exception[] = [];
