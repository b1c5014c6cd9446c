export { AccessDeniedError, isRefusal, UnauthenticatedError } from './authorize/authorize.errors.js';
