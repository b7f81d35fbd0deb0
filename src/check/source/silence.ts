import type { Node, Program } from '../compiler/index.js';

/** At the end of the text: a comment with the marker that has its line to itself, and any further comment lines. */
const BEFORE = /(?:^|[\r\n])[ \t]*(?:\/\/|\/\*+)\s*pgstruct-ignore(?![\w-]).*(?:[\r\n]\s*\/\/.*)*\s*$/;
const INLINE = /\/\*\s*pgstruct-ignore(?![\w-])[^*]*\*\/\s*(?:await\s+)?$/;
const AFTER = /^.*(?:\/\/|\/\*)\s*pgstruct-ignore(?![\w-])/;
const REACH = 1000;

/**
 * Which of `nodes`, in source order, have a `pgstruct-ignore` comment: above their line or their statement, right
 * before them, or at the end of their first or last line. One comment is for one node.
 */
export function silenced(program: Program, nodes: readonly Node[]): Set<Node> {
  const claimed = new Set<string>();
  const result = new Set<Node>();
  for (const node of nodes) {
    const { text, fileName } = node.getSourceFile();
    if (!text.includes('pgstruct-ignore')) continue;
    let statement = node;
    while (statement.parent && !/(?:Statement|(?:Class|Property)Declaration)$/.test(program.kind(statement))) {
      statement = statement.parent;
    }
    const start = node.getStart();
    const lineOf = (offset: number): number => text.lastIndexOf('\n', offset) + 1;
    const before = (offset: number): string => text.slice(Math.max(0, offset - REACH), offset);
    const comment = [
      ...[start, statement.getStart()].map(lineOf).map((line) => BEFORE.test(before(line)) && `above ${line}`),
      INLINE.test(before(start)) && `before ${start}`,
      ...[start, node.end - 1].map((at) => AFTER.test(text.slice(at, at + REACH)) && `after ${lineOf(at)}`),
    ].find((each) => each && !claimed.has(fileName + each));
    if (!comment) continue;
    claimed.add(fileName + comment);
    result.add(node);
  }
  return result;
}
