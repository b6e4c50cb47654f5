C     Two layers between walls at 0 and 1, from FORTRAN 77.
      PROGRAM LAYERS
      INTEGER*8 S
      INTEGER N(1), IERR
      DOUBLE PRECISION XLEN(1), WALL(1), BETA(4), U(4)
      DATA N /4/, XLEN /1D0/, WALL /1D0/, BETA /2*1D0, 2*3D0/, U /4*0D0/
      CALL PP_CREATE(S, 1, N, XLEN, 'DD', IERR)
      CALL PP_SET_BOUNDARY(S, 1, WALL, 1, IERR)
      CALL PP_SET_COEFFICIENT(S, BETA, 4, IERR)
      CALL PP_SOLVE(S, U, U, IERR)
      IF (IERR .NE. 0 .OR. ABS(U(3) - 13D0 / 16) .GT. 1D-7) STOP 1
      CALL PP_SET_COEFFICIENT(S, BETA, 3, IERR)
      IF (IERR .NE. 1) STOP 2
      CALL PP_DESTROY(S)
      WRITE (*, '(A)') 'ok'
      END
