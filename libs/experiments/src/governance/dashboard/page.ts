import { files } from './page-bundle.js';
import type { Content } from './send.js';

/** Holds no data, so anyone may have it. Its links are relative, which holds behind a proxy that adds a prefix. */
export function pageAt(path: string, requestedUrl: string): Content {
  const endsInSlash = requestedUrl.split('?')[0]!.endsWith('/');
  const assets = endsInSlash ? 'assets' : `${path.split('/').at(-1)}/assets`;
  const text = `<!doctype html>
<html lang="en">
  <head>
    <meta charset="utf-8">
    <meta name="viewport" content="width=device-width, initial-scale=1">
    <meta name="color-scheme" content="light dark">
    <meta name="robots" content="noindex">
    <title>Weft</title>
    <link rel="icon" href="${assets}/${files.icon.name}">
    <link rel="stylesheet" href="${assets}/${files.styles.name}">
    <script defer src="${assets}/${files.script.name}"></script>
  </head>
  <body>
    <noscript>The dashboard needs JavaScript.</noscript>
    <div id="app"></div>
  </body>
</html>
`;
  return { type: 'text/html', text };
}

export function assetNamed(name: string): Content | undefined {
  const file = Object.values(files).find((each) => each.name === name);
  return file && { ...file, isImmutable: true };
}
