/** A file that cannot be read or used. The message names the file and, where there is one, the line. */
export class DocumentError extends Error {
  override readonly name = 'DocumentError';
}
