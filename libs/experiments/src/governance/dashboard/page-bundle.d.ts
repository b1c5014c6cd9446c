// apps/dashboard/build.mjs writes the module. It is code and not a file to read, so that it survives bundling.

/** The page's files by their names, which change with their content. */
export const files: Record<'script' | 'styles' | 'icon', { name: string; type: string; text: string }>;
