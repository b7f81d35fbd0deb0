export { checkProject, findProject } from './project.js';
export type { Position, Report } from './report.js';
