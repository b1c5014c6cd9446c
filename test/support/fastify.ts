import { createRequire } from 'node:module';
import { jest } from '@jest/globals';

// Fastify's middleware plugin requires an ES module, which Node can do and Jest cannot. Express brings the
// CommonJS release of the same package.
const require = createRequire(import.meta.url);
const esmOnly = createRequire(require.resolve('@fastify/middie')).resolve('path-to-regexp');
const commonJs: unknown = require('path-to-regexp');
jest.doMock(esmOnly, () => commonJs);

export const { FastifyAdapter } = await import('@nestjs/platform-fastify');
