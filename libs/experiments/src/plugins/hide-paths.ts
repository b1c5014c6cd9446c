const LONGEST = 500;
const QUOTED_PATH = /(['"`])(?:file:\/\/|[a-z]:(?=[\\/])|(?=[\\/]))[^'"`\n]*?([^'"`\\/\n]*)\1/gi;
const BARE_PATH =
  /(?<![\w.…\\/@~-]|:\/?(?=\/\/))(?:file:\/\/|[a-z]:)?[\\/]+(?:[^\s'"`\\/]+[\\/]+)*([^\s'"`\\/]+)/gi;

/**
 * One short line with every absolute path cut down to its last name, for an answer that anyone may read.
 * @param known Folders that may appear in it. Only so can a path with spaces be told from the words around it.
 */
export function hidePaths(text: string, known: readonly string[]): string {
  const folders = known.filter((folder) => folder.length > 1).toSorted((a, b) => b.length - a.length);
  const shortened = folders.reduce(
    (rest, folder) => rest.replaceAll(folder, '/_'),
    text.slice(0, 20 * LONGEST),
  );
  return shortened
    .replace(QUOTED_PATH, '$1$2$1')
    .replace(BARE_PATH, '$1')
    .replace(/\s+/g, ' ')
    .slice(0, LONGEST);
}
