import type { KnownSecrets } from './known-secrets.js';
import { withoutNamedSecrets } from './named-secrets.js';
import { withoutSecretForms } from './secret-forms.js';
import { REDACTED, secretNames } from './secrets.js';

export const MAX_TEXT = 256;

// One scan lets most texts through: names, words, numbers, UUIDs and timestamps have none of these.
const MAY_NAME_SECRET = /[^\d\s] ?:|=|%3d|[a-z]\d:/i;
const MAY_BE_SECRET =
  /:\/\/|eyJ|<\/|-----B|[Bb](?:earer|asic|EARER|ASIC)|[Tt]oken |[Kk]ey |form-data;|npm_|hf_|SG\.|k_[lt]|whsec_|sk-|gh[opsur]_|_pat_|glpat-|xox|AIza|[2-6]\d{3}[ -]?\d{4}[ -]?\d\d[\d -]{4}/;

export const isUsualSecret = secretNames([]);

export function redactedText(
  text: string,
  limit: number,
  isSecret: (name: string) => boolean,
  known?: KnownSecrets,
): string {
  // The cut must not come first, or it could part a password from the `@` that gives it away.
  let clean = text.slice(0, limit * 2);
  if (MAY_BE_SECRET.test(clean)) clean = withoutSecretForms(clean, isSecret);
  if (known !== undefined) clean = known.hideIn(clean);
  if (MAY_NAME_SECRET.test(clean)) clean = withoutNamedSecrets(clean, isSecret);
  if (text.length <= limit) return clean;
  let shown = limit;
  if (text.length > limit * 2) {
    // Hiding makes a text shorter. That must not bring its end into view, where a secret may have been cut in two.
    const lastHidden = clean.lastIndexOf(REDACTED);
    shown = Math.min(
      limit,
      Math.max(clean.length - limit, lastHidden === -1 ? 0 : lastHidden + REDACTED.length),
    );
  }
  return `${clean.slice(0, shown)}… (${text.length} characters)`;
}

/** Redacts the secrets that can be recognised by their format, and cuts the text to `limit` characters. */
export function boundedText(text: string, limit = MAX_TEXT): string {
  return redactedText(text, limit, isUsualSecret);
}
