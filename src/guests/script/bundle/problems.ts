import { isBuiltin } from 'node:module';
import { ActorError } from '../../../protocol/errors.js';

/** A place in one of the user's files. Lines and columns count from 1. */
export interface Position {
  file: string;
  line: number;
  column: number;
}

/** A reason that a script cannot be bundled. */
export interface Problem {
  text: string;
  position?: Position | undefined;
}

const MAX_PROBLEMS_SHOWN = 5;
const MAX_TEXT_LENGTH = 400;

export const formatPosition = ({ file, line, column }: Position): string => `${file}:${line}:${column}`;

export function invalidScript(problems: Problem[]): ActorError {
  const lines = problems
    .slice(0, MAX_PROBLEMS_SHOWN)
    .map(({ text, position }) => (position ? `${formatPosition(position)}: ${text}` : text))
    .map((line) => (line.length > MAX_TEXT_LENGTH ? `${line.slice(0, MAX_TEXT_LENGTH)}…` : line));
  if (problems.length > lines.length) lines.push(`and ${problems.length - lines.length} more`);
  return new ActorError('invalid_wasm', `The script does not compile: ${lines.join('\n')}`);
}

/** Says why an import was refused. `reason` serves for any import that is not one of Node's modules. */
export function refusedImport(specifier: string, reason: string): string {
  const isNodeApi = specifier.startsWith('node:') || isBuiltin(specifier);
  return `Cannot import "${specifier}": ${isNodeApi ? 'it is a Node API, which scripts do not have' : reason}`;
}
