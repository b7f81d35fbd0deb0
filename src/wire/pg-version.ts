import { PgStructError } from '../errors.js';

/** Throws if `client`, or the prototype of such, is pg's JavaScript client from before 8.21. pg tells no version. */
export function refuseOldPg(what: string, client: object | undefined): void {
  if (!client || !('_handleReadyForQuery' in client) || 'getTransactionStatus' in client) return;
  throw new PgStructError(
    'UNSUPPORTED_CLIENT',
    `${what} needs pg 8.21 or later, and this pg is older.\n` +
      'Run npm install pg@latest. If that changes nothing, npm ls pg shows which package brings the old copy.',
  );
}
