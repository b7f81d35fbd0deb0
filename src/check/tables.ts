// Checks classes by themselves: against their tables, and against the way that the project is compiled.
import type { TableInfo } from '../catalog/index.js';
import { type Class, type Mapping, mappingOf } from '../decorators/index.js';
import { instancesOf } from '../scan/index.js';
import { checkClass } from '../schema/index.js';
import type { Node } from './compiler/index.js';
import { Unknowable } from './report.js';
import { Comparison, type Fault } from './result.js';
import { type Setting, UNDEFINED_TABLE } from './setting.js';
import { attempt, type Classes, type ClassSource, levelsOf, placeOf, refusedAt } from './source/index.js';
import type { Finding } from './verdict.js';

/** A finding, with the declaration at which a comment silences it. */
export interface ClassFinding extends Finding {
  readonly node: Node;
}

const findingAt = (node: Node, { code, message }: Fault): ClassFinding => ({
  node,
  place: placeOf(node.name ?? node),
  code,
  message,
});

/** The class's own declaration of the field that a path begins with, or else the class. */
function nodeOf(source: ClassSource, path: string | undefined): Node {
  return source.fields.get(path?.split('.')[0] ?? '')?.node ?? source.node;
}

/** Finds the plain fields that the library will not see, because the compiler leaves them out. */
export function hiddenFields(target: Class, classes: Classes): ClassFinding[] {
  const source = classes.sourceOf(target);
  if (source === undefined || source.decoratedOnly) return [];
  const levels = levelsOf(source);
  const statesOf = (name: string) => levels.flatMap(({ fields }) => fields.get(name)?.state ?? []);
  const names = [...new Set(levels.flatMap(({ fields }) => [...fields.keys()]))];
  const isSeen = (name: string): boolean => statesOf(name).includes('value');
  const hidden = names.filter((name) => statesOf(name).includes('hidden') && !isSeen(name));
  // Parameters are found on the instance that is given, once its class has any field at all.
  if (hidden.length === 0 || (classes.holdsParameters(target) && names.some(isSeen))) return [];
  const message =
    `new ${target.name}() will not have ${hidden.join(', ')}, because the tsconfig leaves out fields without an initializer. ` +
    'Turn on useDefineForClassFields, or decorate every column and set decoratedOnly: true in @Table.';
  return [findingAt(source.node, { code: 'INVALID_MAPPING', message })];
}

function declaredTypes(mapping: Mapping, table: TableInfo, setting: Setting): Fault[] {
  const stored = mapping.columns.filter(({ computed }) => !computed).map(({ name }) => name);
  const columns = table.columns.filter(({ name }) => stored.includes(name));

  // A subclass that declares a field again may be for only some of the table's rows.
  const anyLabel = (target: Class | undefined, key: string): boolean =>
    !setting.fewerLabels.has(table.oid) &&
    levelsOf(target && setting.classes.sourceOf(target)).filter(({ fields }) => fields.has(key)).length === 1;
  const form = instancesOf(mapping.target, 'loose');
  const comparison = new Comparison({ ...setting, model: undefined, strict: false, types: new Map(), anyLabel }, form);
  return comparison.compare(form.plan(columns.map(({ name }) => name)), columns);
}

/** All that `checkSchema` finds, and the declared types that it cannot see. Throws what stands in the way. */
export async function checkTable(target: Class, setting: Setting): Promise<ClassFinding[]> {
  const source = setting.classes.sourceOf(target) as ClassSource;
  let table: TableInfo | undefined;
  const faults: Fault[] = await checkClass(setting.session, target, async (_, name) => {
    table = await setting.findTable(name);
    return table;
  });
  if (table === undefined || faults.some(({ code }) => code === 'INVALID_MAPPING')) {
    const mapping = attempt(() => refusedAt(source.node, () => mappingOf(target)));
    const name = mapping instanceof Error ? '' : mapping.table?.name;
    const created = table === undefined && setting.created.explain(UNDEFINED_TABLE, name);
    if (created) throw new Unknowable(created);
  } else {
    const isNew = ({ field }: Fault): boolean =>
      !faults.some((each) => each.code === 'TYPE_MISMATCH' && each.field === field);
    faults.push(
      ...refusedAt(source.node, () => declaredTypes(mappingOf(target), table as TableInfo, setting)).filter(isNew),
    );
  }
  return faults.map((fault) => findingAt(nodeOf(source, fault.field), fault));
}
