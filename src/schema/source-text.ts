// Names, labels and comments come from whoever may create tables. Whatever they hold must stay text in the output.

/** Characters that end a line, are not seen, or reorder what is seen. */
const HIDDEN = /[\p{Cc}\p{Cf}\p{Zl}\p{Zp}]/gu;

const WIDTH = 100;

function escapeHidden(text: string): string {
  return text.replace(HIDDEN, (char) => `\\u{${char.codePointAt(0)?.toString(16)}}`);
}

/** A TypeScript string literal. */
export function stringLiteral(text: string): string {
  return `'${escapeHidden(text.replace(/['\\]/g, '\\$&'))}'`;
}

/** The lines of a documentation comment, or none. The text can neither end it nor start a tag, such as ts-ignore. */
export function docComment(text: string | undefined): string[] {
  if (!text?.trim()) return [];
  const lines = text
    .trim()
    .split(/\r\n|[\r\n]/)
    .map((line) =>
      escapeHidden(line.replaceAll('\t', ' '))
        .replaceAll('*/', '*\\/')
        .replace(/(?<![\p{L}\p{N}])@/gu, '\\@'),
    );
  if (lines.length === 1) return [`/** ${lines[0]} */`];
  return ['/**', ...lines.map((line) => ` * ${line}`.trimEnd()), ' */'];
}

/** The lines of an exported union of string literals. */
export function unionType(name: string, labels: readonly string[]): string[] {
  const literals = labels.map(stringLiteral);
  const oneLine = `export type ${name} = ${literals.join(' | ') || 'never'};`;
  if (oneLine.length <= WIDTH || literals.length === 0) return [oneLine];
  return `export type ${name} =\n${literals.map((literal) => `  | ${literal}`).join('\n')};`.split('\n');
}
