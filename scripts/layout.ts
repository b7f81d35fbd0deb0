/** The folders and files of src/, from the top. Each may import from itself and from those after it. */
const LAYERS = [
  'cli/',
  'testing/',
  'migrate/',
  'check/',
  'load/',
  'export/',
  'index.ts',
  'schema/',
  'build/',
  'copy/',
  'bulk/',
  'scan/',
  'wildcard/',
  'transaction/',
  'pool/',
  'statement/',
  'catalog/',
  'connection/',
  'wire/',
  'decorators/',
  'values/',
  'sql/',
  'options.ts',
  'compile.ts',
  'lru.ts',
  'errors.ts',
  'shared.ts',
  'suggest.ts',
];

/** The parts of src/bulk, from the top. Here too, each may import from itself and from those after it. */
const BULK_LAYERS = [
  /^(?:index|calls|one-row)\.ts/,
  /^rejects\//,
  /^run\.ts/,
  /^route\.ts/,
  /^direct\//,
  /^general\//,
  /^rows\//,
  /^plan\//,
  /^/,
];

/** For each file, the files that it imports, types included. Paths are from src/. */
export type ImportGraph = ReadonlyMap<string, readonly string[]>;

const layerOf = (file: string): number => LAYERS.findIndex((prefix) => file.startsWith(prefix));

const bulkLayerOf = (file: string): number => BULK_LAYERS.findIndex((part) => part.test(file.slice('bulk/'.length)));

function importProblem(file: string, target: string): string[] {
  if (layerOf(target) < layerOf(file)) return [`${file} imports upwards: ${target}.`];
  if (file.startsWith('bulk/') && target.startsWith('bulk/') && bulkLayerOf(target) < bulkLayerOf(file))
    return [`${file} imports upwards: ${target}.`];
  const layer = LAYERS[layerOf(target)] as string;
  const isWayIn = layerOf(target) === layerOf(file) || target === layer || target === `${layer}index.ts`;
  return isWayIn ? [] : [`${file} imports ${target}, and not ${layer}index.ts.`];
}

/** A sentence for each file outside the layout, each import that points up it or past an index, and each cycle. */
export function layoutProblems(graph: ImportGraph): string[] {
  const misplaced = [...graph].flatMap(([file, imports]) =>
    layerOf(file) < 0 ? [`${file} is in no layer.`] : imports.flatMap((target) => importProblem(file, target)),
  );
  return [...misplaced, ...cycles(graph).map((cycle) => `Cycle: ${cycle.join(' -> ')}.`)];
}

function cycles(graph: ImportGraph): string[][] {
  const found: string[][] = [];
  const finished = new Set<string>();
  const visit = (file: string, trail: string[]): void => {
    if (finished.has(file)) return;
    if (trail.includes(file)) {
      found.push([...trail.slice(trail.indexOf(file)), file]);
      return;
    }
    for (const target of new Set(graph.get(file))) visit(target, [...trail, file]);
    finished.add(file);
  };
  for (const file of graph.keys()) visit(file, []);
  return found;
}
