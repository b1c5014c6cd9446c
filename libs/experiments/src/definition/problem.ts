/** Something wrong in settings, and the keys that lead to it. */
export interface SettingsProblem {
  path: (string | number)[];
  message: string;
}
