//! Leaving out the files in which no row can pass a filter.

use std::collections::HashMap;
use std::sync::Arc;

use arrow_array::ArrayRef;
use futures::{StreamExt, TryStreamExt, stream};

use super::{Dataset, DatasetFile, EXACT_CASTING, REQUESTS_AT_ONCE};
use crate::read::filter::{Conjunct, FileConjunct, FileInTable, Role};
use crate::{Predicate, Result};

/// The value of each partition column in one file, by name.
pub(super) type PartitionValues = HashMap<String, ArrayRef>;

impl Dataset {
    /// The same columns over only those files that may hold a row for which `predicate` is true.
    ///
    /// It goes by each file's folders and then by the statistics in its footer, so it reads no
    /// footer of a partition that is ruled out. A scan with a filter does as much by itself. Use this
    /// before [`pieces`](Self::pieces), so that no piece is planned in vain.
    ///
    /// # Errors
    ///
    /// The predicate does not fit the columns, or a footer cannot be read.
    pub async fn matching(&self, predicate: &Predicate) -> Result<Self> {
        let conjuncts = &predicate.conjuncts(self.schema(), Role::SkipOnly)?;
        let judge = |file: DatasetFile| async move {
            let Some(constants) = self.partition_if_allowed(&file, conjuncts)? else {
                return Ok(None);
            };
            let metadata = file.metadata().await?;
            let in_table = FileInTable { metadata, constants, casting: EXACT_CASTING };
            for conjunct in conjuncts {
                let on_file = FileConjunct::new(Arc::clone(conjunct), &in_table)?;
                if !on_file.on_file(&in_table.metadata)?.can_match() {
                    return Ok(None);
                }
            }
            Result::<_>::Ok(Some(file))
        };
        let files = stream::iter(self.files.to_vec()).map(judge).buffered(REQUESTS_AT_ONCE);
        Ok(self.with_files(files.try_collect::<Vec<_>>().await?.into_iter().flatten()))
    }

    /// The file's partition values, unless they rule out all its rows.
    pub(super) fn partition_if_allowed(
        &self,
        file: &DatasetFile,
        conjuncts: &[Arc<Conjunct>],
    ) -> Result<Option<PartitionValues>> {
        let names = self.partition_columns().iter().map(|field| field.name().clone());
        let values = names.zip(self.partition_values(file)?).collect();
        Ok(conjuncts.iter().all(|conjunct| conjunct.allows(&values)).then_some(values))
    }
}
