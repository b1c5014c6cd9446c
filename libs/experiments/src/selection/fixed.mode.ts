import type { FixedSelect } from '../definition/select.js';
import type { Mode } from './selector.js';

export const fixedMode: Mode<FixedSelect> = ({ trial }) => ({ choose: () => trial });
