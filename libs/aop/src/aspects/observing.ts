export { AccessDeniedError, isRefusal, UnauthenticatedError } from './authorize/authorize.errors.js';
export { AllowAnonymous, Authorize } from './authorize/authorize.aspect.js';
export type { AuthorizeOptions, AuthorizePolicy } from './authorize/authorize.options.js';
