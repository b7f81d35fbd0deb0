// Node 20 defines this symbol only in its main realm, and Jest 29 does not pass it on to tests. Without it, `await using`
// throws. The value is Node's own.
(Symbol as { asyncDispose?: symbol }).asyncDispose ??= Symbol.for('nodejs.asyncDispose');
