// Writes a reader as straight-line code, in which V8 can inline each decoder and each property store.
// The only outside text in that code is property names, and those only as JSON string literals.
import { compile } from '../compile.js';
import { defineKey } from '../decorators/index.js';
import type { Decoder } from '../values/index.js';
import { bytesDecoder, CellFailure, type RowReader } from './plain-reader.js';
import { columnsUnder, markerOf, type ObjectPlan, type RowPlan } from './plan.js';

/** The statements that build one row's objects from `v0`, `v1`, …, where `n0`, `n1`, … are negative for NULL. */
class BuildCode {
  readonly lines: string[] = [];
  readonly classes: unknown[] = [];
  readonly markers: unknown[] = [];
  #objects = 0;

  /** Gives the name of the variable that holds the result. */
  add(plan: ObjectPlan | number): string {
    if (typeof plan === 'number') return `v${plan}`;
    const name = `o${this.#objects++}`;
    this.lines.push(`let ${name} = null;`);
    if (plan.nullable)
      this.lines.push(
        `if ((${columnsUnder(plan)
          .map((index) => `n${index}`)
          .join(' & ')}) >= 0) {`,
      );
    if (plan.target) this.#instance(name, plan);
    else this.#record(name, plan);
    if (plan.nullable) this.lines.push('}');
    return name;
  }

  #instance(name: string, plan: ObjectPlan): void {
    this.lines.push(`${name} = new C${this.classes.push(plan.target) - 1}();`);
    for (const [key, inner] of plan.properties) {
      const value = this.add(inner);
      this.lines.push(
        key === '__proto__'
          ? `defineKey(${name}, "__proto__", ${value});`
          : `${name}[${JSON.stringify(key)}] = ${value};`,
      );
    }
    const mark = markerOf(plan);
    if (mark) this.lines.push(`markers[${this.markers.push(mark) - 1}](${name});`);
  }

  #record(name: string, plan: ObjectPlan): void {
    // Only as a computed key is __proto__ an ordinary property.
    const entries = [...plan.properties].map(
      ([key, inner]) => `${key === '__proto__' ? '["__proto__"]' : JSON.stringify(key)}: ${this.add(inner)}`,
    );
    this.lines.push(`${name} = { ${entries.join(', ')} };`);
  }
}

function readText(index: number, used: boolean): string {
  if (!used) return '';
  return `at = ${index}; if (row[${index}] !== null) { n${index} = 0; v${index} = t${index}(row[${index}]); }`;
}

function readBytes(index: number, used: boolean): string {
  const length = `n${index}`;
  return `at = ${index}; ${length} = (b[p] << 24) | (b[p + 1] << 16) | (b[p + 2] << 8) | b[p + 3]; p += 4;
    if (${length} >= 0) { ${used ? `v${index} = b${index}(b, p, p + ${length});` : ''} p += ${length}; }`;
}

/** Gives `undefined` where the runtime forbids code generation. */
export function generatedReader({ root }: RowPlan, decoders: readonly (Decoder | undefined)[]): RowReader | undefined {
  const build = new BuildCode();
  const result = build.add(root);
  const body = (read: typeof readText): string => `
    let at = 0${decoders.map((_, index) => `, v${index} = null, n${index} = -1`).join('')};
    try {
      ${decoders.map((decoder, index) => read(index, decoder !== undefined)).join('\n')}
    } catch (error) {
      throw new CellFailure(at, error);
    }
    ${build.lines.join('\n')}
    return ${result};`;
  const source = `
    ${decoders.map((_, index) => `const t${index} = text[${index}], b${index} = bytes[${index}];`).join('\n')}
    ${build.classes.map((_, index) => `const C${index} = classes[${index}];`).join('\n')}
    return {
      text(row) { ${body(readText)} },
      bytes(b, p) { p += 2; ${body(readBytes)} },
    };`;
  const text = decoders.map((decoder) => decoder?.text);
  const bytes = decoders.map((decoder) => decoder && bytesDecoder(decoder));
  return compile({ text, bytes, classes: build.classes, markers: build.markers, CellFailure, defineKey }, source);
}
