// TypeScript 5 and 6, which run in this process.
import type { Adapter, Checker, CompilerOptions, Enums, Node, SourceFile, TsSymbol, TsType } from './types.js';

interface Diagnostic {
  readonly code: number;
  readonly messageText: unknown;
}

/** The module `typescript` before version 7. */
export interface ClassicTypeScript extends Enums {
  readonly sys: object;
  flattenDiagnosticMessageText(text: unknown, newLine: string): string;
  createCompilerHost(options: CompilerOptions): object;
  getParsedCommandLineOfConfigFile(
    file: string,
    options: object,
    host: object,
  ): { options: CompilerOptions; fileNames: string[]; projectReferences?: { path: string }[] } | undefined;
  getConfigFileParsingDiagnostics(config: object): readonly Diagnostic[];
  createProgram(options: object): {
    getTypeChecker(): Checker;
    getSourceFiles(): readonly SourceFile[];
    getSourceFile(fileName: string): SourceFile | undefined;
  };
}

export function openClassic(ts: ClassicTypeScript, tsconfig: string): Adapter {
  const errors: Diagnostic[] = [];
  const reader = { ...ts.sys, onUnRecoverableConfigFileDiagnostic: (error: Diagnostic) => errors.push(error) };
  const config = ts.getParsedCommandLineOfConfigFile(tsconfig, {}, reader);
  if (config) errors.push(...ts.getConfigFileParsingDiagnostics(config));
  const { options = {}, fileNames = [], projectReferences = [] } = config ?? {};
  // As in an editor: the declaration files of a referenced project would have no decorators.
  const host = { ...ts.createCompilerHost(options), useSourceOfProjectReferenceRedirect: () => true };
  const program = ts.createProgram({ rootNames: fileNames, options, projectReferences, host });
  return {
    enums: ts,
    checker: program.getTypeChecker(),
    options,
    errors: errors.map(({ code, messageText }) => ({ code, text: ts.flattenDiagnosticMessageText(messageText, ' ') })),
    references: projectReferences.map(({ path }) => path),
    fileNames: program.getSourceFiles().map(({ fileName }) => fileName),
    sourceFile: (fileName) => program.getSourceFile(fileName),
    declarationsOf: (symbol) => (symbol as TsSymbol & { declarations?: Node[] }).declarations ?? [],
    partsOf: (type) => (type as TsType & { types: TsType[] }).types,
    close() {},
  };
}
