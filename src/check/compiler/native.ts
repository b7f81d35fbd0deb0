// TypeScript 7, which runs as a process of its own and answers each question over a pipe.
import type { Adapter, Checker, CompilerOptions, Enums, Node, SourceFile, TsSymbol, TsType } from './types.js';

interface Project {
  readonly checker: Checker;
  readonly program: {
    getCompilerOptions(): CompilerOptions;
    getConfigFileParsingDiagnostics(): Adapter['errors'];
    getSourceFileNames(): readonly string[];
    getSourceFile(fileName: string): SourceFile | undefined;
  };
}

type Open = (params: { openProjects: string[] }) => { getProjects(): readonly Project[] };

/** The modules `typescript/sync` and `typescript/ast` together. */
export interface NativeTypeScript extends Enums {
  readonly API: new (options: {
    cwd: string;
  }) => {
    readonly createSnapshot?: Open;
    /** What 7.0 has in place of `createSnapshot`. */
    readonly updateSnapshot: Open;
    parseConfigFile(file: string): { projectReferences?: readonly { path: string }[] };
    close(): void;
  };
}

type RemoteSymbol = TsSymbol & { readonly declarations: readonly { resolve(project: Project): Node | undefined }[] };

export function openNative(ts: NativeTypeScript, tsconfig: string): Adapter {
  const api = new ts.API({ cwd: process.cwd() });
  try {
    const params = { openProjects: [tsconfig] };
    const [project] = (api.createSnapshot?.(params) ?? api.updateSnapshot(params)).getProjects();
    if (project === undefined) throw new Error(`TypeScript could not open ${tsconfig}.`);
    const { program, checker } = project;
    return {
      enums: ts,
      checker,
      options: program.getCompilerOptions(),
      errors: program.getConfigFileParsingDiagnostics(),
      references: api.parseConfigFile(tsconfig).projectReferences?.map(({ path }) => path) ?? [],
      fileNames: program.getSourceFileNames(),
      sourceFile: (fileName) => program.getSourceFile(fileName),
      declarationsOf: (symbol) => (symbol as RemoteSymbol).declarations.flatMap((each) => each.resolve(project) ?? []),
      partsOf: (type) => (type as TsType & { getTypes(): TsType[] }).getTypes(),
      close: () => api.close(),
    };
  } catch (error) {
    api.close();
    throw error;
  }
}
