export type { ContextOptions, RequestReader, RpcRequest, Transport } from './context.options.js';
